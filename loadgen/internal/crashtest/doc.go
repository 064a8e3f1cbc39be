// Package crashtest holds only tests. They check from outside that "mqlab broker --data-dir" keeps what it has acknowledged,
// across kills, power losses, a full disk and a failed disk. They need root on Linux, and the build tag peers.
//
// The tests run the real program on a volume of their own. They have their own clients and their own account of the messages,
// so that a fault in mqlab's load generator cannot hide one in the broker.
//
// MQLAB_SOAK=1 runs the full number of faults, and MQLAB_SEED chooses their order and their delays.
package crashtest
