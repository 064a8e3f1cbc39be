// A minimal MQTT 3.1.1 broker for the tests of profiling: QoS 0, packets under 128 bytes, and every message to every subscriber.
//
// Usage: broker PORT WORK. The function named by WORK ("checksum", "copy" or "call") is slow for each message.
// Accepting a client is always slow, which a profile of the publishing phase must not show.
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define SEPARATE __attribute__((noinline))
enum { max_clients = 64 };

static struct pollfd sockets[max_clients];
static int subscribed[max_clients];
static const char *work;
static volatile unsigned sum;
static volatile size_t copy_size = 1 << 18;
char source[1 << 18], destination[1 << 18];

SEPARATE static void slow_accept(void) {
	for (int i = 0; i < 5000000; i++) sum += i;
}

SEPARATE static void slow_checksum(void) {
	for (int i = 0; i < 20000; i++) sum = sum * 31 + i;
}

SEPARATE static void slow_copy(void) {
	for (int i = 0; i < 4; i++) memcpy(destination, source, copy_size), sum++;
}

SEPARATE static void slow_call(void) {
	for (int i = 0; i < 100; i++) sum += access("/", R_OK);
}

SEPARATE static void route(const unsigned char *packet) {
	if (!strcmp(work, "checksum")) slow_checksum();
	if (!strcmp(work, "copy")) slow_copy();
	if (!strcmp(work, "call")) slow_call();
	for (int i = 1; i < max_clients; i++)
		if (subscribed[i]) send(sockets[i].fd, packet, 2 + packet[1], 0);
}

// serve handles one packet of a client, and returns 0 if the client has gone.
SEPARATE static int serve(int client) {
	unsigned char p[130];
	int fd = sockets[client].fd;
	if (recv(fd, p, 2, MSG_WAITALL) != 2 || p[1] > 127 || (p[1] && recv(fd, p + 2, p[1], MSG_WAITALL) != p[1])) return 0;
	switch (p[0] >> 4) {
	case 1: send(fd, (unsigned char[]){0x20, 2, 0, 0}, 4, 0); break;
	case 3: route(p); break;
	case 8: subscribed[client] = send(fd, (unsigned char[]){0x90, 3, p[2], p[3], 0}, 5, 0) > 0; break;
	case 12: send(fd, (unsigned char[]){0xd0, 0}, 2, 0); break;
	case 14: return 0;
	}
	return 1;
}

int main(int argc, char **argv) {
	if (argc != 3) return 2;
	work = argv[2];
	signal(SIGPIPE, SIG_IGN);
	struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons(atoi(argv[1])), .sin_addr = {htonl(INADDR_LOOPBACK)}};
	for (int i = 0; i < max_clients; i++) sockets[i] = (struct pollfd){.fd = -1, .events = POLLIN};
	int listener = sockets[0].fd = socket(AF_INET, SOCK_STREAM, 0);
	setsockopt(listener, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
	setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
	if (bind(listener, (struct sockaddr *)&address, sizeof address) || listen(listener, max_clients)) return 1;
	while (poll(sockets, max_clients, -1) >= 0) {
		for (int i = 1; i < max_clients; i++) {
			if (sockets[i].revents && !serve(i)) {
				close(sockets[i].fd);
				sockets[i].fd = -1, subscribed[i] = 0;
			} else if (sockets[i].fd < 0 && sockets[0].revents) {
				slow_accept();
				sockets[i].fd = accept(listener, NULL, NULL), sockets[0].revents = 0;
			}
		}
	}
	return 1;
}
