/* A producer in C that needs only libzmq and docs/protocol.md.
 *
 *   cc examples/producer.c -o producer -lzmq -lm
 *   streamcv watch --exit-when-done &
 *   ./producer tcp://127.0.0.1:5555 a 100000 1
 *
 * The chain is x' = RHO x + noise, with a standard normal as its target. It publishes x and
 * exp(x / 2), whose means are 0 and exp(1 / 8), with G = x and so PG = RHO x.
 */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <zmq.h>

#define RHO 0.9

typedef struct {
    unsigned char bytes[512];
    size_t size;
} Message;

/* msgpack: a type byte, then a big-endian value. */
static void put(Message *m, unsigned type, uint64_t value, int width) {
    m->bytes[m->size++] = (unsigned char)type;
    while (width--) m->bytes[m->size++] = (unsigned char)(value >> 8 * width);
}

static void put_text(Message *m, const char *text) {
    size_t length = strlen(text);
    put(m, 0xd9, length, 1);
    memcpy(m->bytes + m->size, text, length);
    m->size += length;
}

static void put_numbers(Message *m, const char *key, const double *values, int count) {
    put_text(m, key);
    put(m, 0xdc, count, 2);
    for (int i = 0; i < count; i++) {
        uint64_t bits;
        memcpy(&bits, &values[i], 8);
        put(m, 0xcb, bits, 8);
    }
}

/* A map with the three keys that every message has, and room for `more`. */
static Message begin(const char *chain, uint64_t step, int more) {
    Message m = {.size = 0};
    put(&m, 0xde, 3 + more, 2);
    put_text(&m, "v");
    put(&m, 0xcc, 1, 1);
    put_text(&m, "chain");
    put_text(&m, chain);
    put_text(&m, "step");
    put(&m, 0xcf, step, 8);
    return m;
}

static void publish(void *socket, const Message *m) {
    zmq_send(socket, "streamcv", 8, ZMQ_SNDMORE);
    zmq_send(socket, m->bytes, m->size, 0);
}

static int told_to_stop(void *socket) {
    char request[16];
    int size;
    while ((size = zmq_recv(socket, request, sizeof request, ZMQ_DONTWAIT)) >= 0)
        if (size == 14 && memcmp(request, "\1streamcv.stop", 14) == 0) return 1;
    return 0;
}

static double normal(void) { return sqrt(-2 * log(1 - drand48())) * cos(2 * M_PI * drand48()); }

int main(int argc, char **argv) {
    if (argc != 5 || strlen(argv[2]) > 200) {
        fprintf(stderr, "usage: %s ADDRESS CHAIN STEPS SEED\n", argv[0]);
        return 2;
    }
    const char *chain = argv[2];
    uint64_t steps = strtoull(argv[3], NULL, 10), step = 0;
    srand48(atol(argv[4]));

    void *context = zmq_ctx_new(), *socket = zmq_socket(context, ZMQ_XPUB);
    /* This chain is faster than any monitor, so it waits for room rather than lose rows. A
     * sampler that must never wait leaves out ZMQ_XPUB_NODROP. */
    int wait_for_room = 1, patience_ms = 30000;
    zmq_setsockopt(socket, ZMQ_XPUB_NODROP, &wait_for_room, sizeof wait_for_room);
    zmq_setsockopt(socket, ZMQ_LINGER, &patience_ms, sizeof patience_ms);
    zmq_setsockopt(socket, ZMQ_RCVTIMEO, &patience_ms, sizeof patience_ms);
    if (zmq_connect(socket, argv[1]) != 0) {
        fprintf(stderr, "cannot connect to %s: %s\n", argv[1], zmq_strerror(zmq_errno()));
        return 1;
    }
    /* Rows sent before a monitor has subscribed would be lost. */
    char subscription[64];
    if (zmq_recv(socket, subscription, sizeof subscription, 0) < 0)
        fprintf(stderr, "no monitor at %s yet; sampling anyway\n", argv[1]);

    for (double x = normal(); step < steps; step++) {
        if (step % 1000 == 999 && told_to_stop(socket)) break;
        double state[] = {x, exp(x / 2)}, pg = RHO * x;
        Message m = begin(chain, step, 4);
        put_numbers(&m, "state", state, 2);
        put_numbers(&m, "g", &x, 1);
        put_numbers(&m, "pg", &pg, 1);
        put_text(&m, "names");
        put(&m, 0xdc, 2, 2);
        put_text(&m, "x");
        put_text(&m, "exp(x/2)");
        publish(socket, &m);
        x = RHO * x + sqrt(1 - RHO * RHO) * normal();
    }

    Message end = begin(chain, step, 1);
    put_text(&end, "done");
    put(&end, 0xc3, 0, 0);
    publish(socket, &end);
    printf("%llu\n", (unsigned long long)step);
    zmq_close(socket);
    return zmq_ctx_term(context);
}
