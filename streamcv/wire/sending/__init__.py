"""The sampler's end of the wire.

| Module | Job |
|---|---|
| `publisher`, `forwarder` | the public class; the same for an adapter's or a file's chains |
| `starts` | the chains to begin with: new, or from a checkpoint |
| `outbox` | a chain, and the bounded queue of its messages |
| `folding` | its rows on their way into its state, in a worker |
| `shared_memory`, `shared_tables` | how that state comes back, with no copy; where rows wait |
| `sender` | chains on their way, from opening to an acknowledged close |
| `link`, `channel` | the thread and socket for an address; what it owes for each chain |
| `reach` | whether anything answers there |
"""
