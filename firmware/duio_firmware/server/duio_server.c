#include "duio_server.h"

#include "duio_frame.h"
#include "duio_node.h"
#include "duio_port.h"

#define PROTOCOL 1U

#define COMMAND_NONE 0x00U
#define COMMAND_HELLO 0x48U
#define COMMAND_RESET 0x52U
#define COMMAND_STEP 0x53U
#define REPLY_FLAG 0x80U

#define STATUS_OK 0U
#define STATUS_SEND_AGAIN 1U
#define STATUS_UNKNOWN_COMMAND 2U
#define STATUS_NOT_RESET 3U
#define STATUS_OUT_OF_ORDER 4U
#define STATUS_BAD_PAYLOAD 5U

#define REQUEST_HEADER 3U /* command, sequence number */
#define REPLY_HEADER 4U   /* command, sequence number, status */
#define TIME_SIZE 4U
#define HELLO_NUMBERS 9U /* protocol, longest request, longest reply */

static const char identity[] = DUIO_NODE_NAME "\0" DUIO_NODE_HASH "\0" DUIO_NODE_NUMBERS "\0" "c";

#define HELLO_MAX (HELLO_NUMBERS + sizeof(identity) + DUIO_PORT_NAME_MAX)
#define STEP_MAX (TIME_SIZE + (size_t)DUIO_NODE_REPLY_MAX)
#define REQUEST_MAX (REQUEST_HEADER + (size_t)DUIO_NODE_REQUEST_MAX)
#define REPLY_MAX (REPLY_HEADER + ((HELLO_MAX > STEP_MAX) ? HELLO_MAX : STEP_MAX))
#define REPLY_LEAD DUIO_FRAME_LEAD(REPLY_MAX)
#define PAYLOAD_AT (REPLY_LEAD + REPLY_HEADER)

static struct {
    duio_frame_decoder decoder;
    uint8_t request[DUIO_FRAME_SIZE(REQUEST_MAX)];
    uint8_t reply[DUIO_FRAME_SIZE(REPLY_MAX)]; /* The last reply as sent, kept for a retry. */
    size_t reply_size;
    uint16_t sequence; /* Of the request that `reply` answers. */
    bool running;      /* RESET has come since the board started, and since the last HELLO. */
} server;

static void put_u32(uint8_t *bytes, uint32_t value)
{
    bytes[0] = (uint8_t)value;
    bytes[1] = (uint8_t)(value >> 8U);
    bytes[2] = (uint8_t)(value >> 16U);
    bytes[3] = (uint8_t)(value >> 24U);
}

static void put_header(uint8_t *bytes, uint8_t command, uint16_t sequence, uint8_t status)
{
    bytes[0] = (uint8_t)(command | REPLY_FLAG);
    bytes[1] = (uint8_t)sequence;
    bytes[2] = (uint8_t)(sequence >> 8U);
    bytes[3] = status;
}

/* Send a bare status, and leave the kept reply as it is. */
static void notify(uint8_t command, uint16_t sequence, uint8_t status)
{
    uint8_t frame[DUIO_FRAME_SIZE(REPLY_HEADER)];
    put_header(&frame[DUIO_FRAME_LEAD(REPLY_HEADER)], command, sequence, status);
    duio_port_write(frame, duio_frame_encode(frame, DUIO_FRAME_LEAD(REPLY_HEADER), REPLY_HEADER));
}

/* Send and keep a reply whose `size` bytes of payload stand at PAYLOAD_AT. */
static void answer(uint8_t command, uint16_t sequence, uint8_t status, size_t size)
{
    put_header(&server.reply[REPLY_LEAD], command, sequence, status);
    server.reply_size = duio_frame_encode(server.reply, REPLY_LEAD, REPLY_HEADER + size);
    server.sequence = sequence;
    duio_port_write(server.reply, server.reply_size);
}

static void hello(uint16_t sequence)
{
    uint8_t *const payload = &server.reply[PAYLOAD_AT];
    size_t size = HELLO_NUMBERS;

    payload[0] = PROTOCOL;
    put_u32(&payload[1], DUIO_NODE_REQUEST_MAX);
    put_u32(&payload[5], DUIO_NODE_REPLY_MAX);
    for (size_t i = 0U; i < sizeof identity; i++) {
        payload[size] = (uint8_t)identity[i];
        size++;
    }
    for (size_t i = 0U; (i < DUIO_PORT_NAME_MAX) && (duio_port_name[i] != '\0'); i++) {
        payload[size] = (uint8_t)duio_port_name[i];
        size++;
    }
    server.running = false;
    answer(COMMAND_HELLO, sequence, STATUS_OK, size);
}

static void reset(uint16_t sequence)
{
    duio_node_reset();
    server.running = true;
    answer(COMMAND_RESET, sequence, STATUS_OK, 0U);
}

static void step(uint16_t sequence, const uint8_t *request, size_t size)
{
    if (!server.running) {
        notify(COMMAND_STEP, sequence, STATUS_NOT_RESET);
    } else if (sequence == server.sequence) {
        duio_port_write(server.reply, server.reply_size);
    } else if (sequence != (uint16_t)(server.sequence + 1U)) {
        notify(COMMAND_STEP, sequence, STATUS_OUT_OF_ORDER);
    } else if (!duio_node_load(request, size)) {
        answer(COMMAND_STEP, sequence, STATUS_BAD_PAYLOAD, 0U);
    } else {
        duio_port_timer_start();
        duio_node_step();
        put_u32(&server.reply[PAYLOAD_AT], duio_port_timer_stop());
        answer(COMMAND_STEP, sequence, STATUS_OK,
               TIME_SIZE + duio_node_store(&server.reply[PAYLOAD_AT + TIME_SIZE]));
    }
}

static void dispatch(const uint8_t *body, size_t size)
{
    const uint8_t command = body[0];
    const uint16_t sequence = (uint16_t)(body[1] | ((unsigned int)body[2] << 8U));

    switch (command) {
    case COMMAND_HELLO:
        hello(sequence);
        break;
    case COMMAND_RESET:
        reset(sequence);
        break;
    case COMMAND_STEP:
        step(sequence, &body[REQUEST_HEADER], size - REQUEST_HEADER);
        break;
    default:
        /* To answer a reply would never end on a line that echoes. */
        if ((command & REPLY_FLAG) == 0U) {
            notify(command, sequence, STATUS_UNKNOWN_COMMAND);
        }
        break;
    }
}

void duio_server_start(void)
{
    duio_port_init();
    duio_frame_init(&server.decoder, server.request, REQUEST_MAX);
    server.running = false;
    notify(COMMAND_NONE, 0U, STATUS_SEND_AGAIN);
}

void duio_server_poll(void)
{
    /* New bytes land just behind those already decoded, and the decoder never overtakes them. */
    const size_t start = server.decoder.size;
    const size_t count = duio_port_read(&server.request[start], sizeof server.request - start);
    const uint8_t *next = &server.request[start];
    const uint8_t *const end = &next[count];

    while (next != end) {
        const duio_frame_event event = duio_frame_decode(&server.decoder, &next, end);
        if ((event == DUIO_FRAME_COMPLETE) && (server.decoder.body_size >= REQUEST_HEADER)) {
            dispatch(server.request, server.decoder.body_size);
        } else if (event != DUIO_FRAME_PENDING) {
            notify(COMMAND_NONE, 0U, STATUS_SEND_AGAIN);
        } else {
            /* The frame goes on. */
        }
    }
    duio_port_idle();
}
