/* The HIL server: runs the node of duio_node.h for a host, over the line of duio_port.h.
 *
 * There is one server in an image. Its two frame buffers are static, and it uses no heap.
 */
#ifndef DUIO_SERVER_H
#define DUIO_SERVER_H

#ifdef __cplusplus
extern "C" {
#endif

/* Initialise the port and tell the host that the board is listening. Call once, first. */
void duio_server_start(void);

/* Read once from the port, answer each request that this completes, and idle. Call for ever. */
void duio_server_poll(void);

#ifdef __cplusplus
}
#endif

#endif
