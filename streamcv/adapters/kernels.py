"""What to say of a kernel that does not leave the posterior unchanged."""

from streamcv.state import Doubt, Doubts

NOT_EXACT = "Controls need an exact kernel"


def biased(sign: str) -> Doubts:
    message = (
        f"{sign}, so the kernel has no Metropolis correction and its draws are biased by its step "
        "size. The errors leave that out. Compare a run with a smaller step, or use an adjusted "
        "kernel."
    )
    return (Doubt("biased_kernel", message),)
