/* A producer in C that needs only libzmq and docs/protocol.md.
 *
 *   cc examples/producer.c -o producer -lzmq -lm
 *   streamcv watch --exit-when-done &
 *   ./producer tcp://127.0.0.1:5555 a 100000 1
 *
 * The chain is x' = RHO x + noise, with a standard normal as its target. It publishes x and
 * exp(x / 2), whose means are 0 and exp(1 / 8), with G = x and so PG = RHO x. Rows go in
 * blocks, as this machine holds them, so it must be little-endian.
 */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <zmq.h>

#define RHO 0.9
#define ROWS 2048 /* A slow sampler would send a few seconds' worth. */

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

/* Each row has 2 values of state, 1 of g and 1 of pg. */
static void publish(void *socket, const char *chain, uint64_t step, double rows[][4], size_t count) {
    Message m = begin(chain, step, 2);
    put_text(&m, "columns");
    put(&m, 0xdc, 3, 2);
    put(&m, 0xcc, 2, 1);
    put(&m, 0xcc, 1, 1);
    put(&m, 0xcc, 1, 1);
    put_text(&m, "names");
    put(&m, 0xdc, 2, 2);
    put_text(&m, "x");
    put_text(&m, "exp(x/2)");
    zmq_send(socket, "streamcv", 8, ZMQ_SNDMORE);
    zmq_send(socket, m.bytes, m.size, ZMQ_SNDMORE);
    zmq_send(socket, rows, count * sizeof rows[0], 0);
}

static void finish(void *socket, const char *chain, uint64_t steps) {
    Message m = begin(chain, steps, 1);
    put_text(&m, "done");
    put(&m, 0xc3, 0, 0);
    zmq_send(socket, "streamcv", 8, ZMQ_SNDMORE);
    zmq_send(socket, m.bytes, m.size, 0);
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
    /* This chain can be faster than a monitor, so it waits for room rather than lose rows. A
     * sampler that must never wait leaves out ZMQ_XPUB_NODROP. */
    int wait_for_room = 1, queued_blocks = 64, patience_ms = 30000;
    zmq_setsockopt(socket, ZMQ_SNDHWM, &queued_blocks, sizeof queued_blocks);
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

    static double rows[ROWS][4];
    for (double x = normal(); step < steps && !told_to_stop(socket);) {
        size_t count = steps - step < ROWS ? steps - step : ROWS;
        for (size_t i = 0; i < count; i++) {
            memcpy(rows[i], (double[]){x, exp(x / 2), x, RHO * x}, sizeof rows[i]);
            x = RHO * x + sqrt(1 - RHO * RHO) * normal();
        }
        publish(socket, chain, step, rows, count);
        step += count;
    }

    finish(socket, chain, step);
    printf("%llu\n", (unsigned long long)step);
    zmq_close(socket);
    return zmq_ctx_term(context);
}
