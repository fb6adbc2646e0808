import { check } from './errno.js';
import { setLong, type Libc } from './libc.js';

/** None of these waits. Those that give a number give a negative errno if they fail. */
export interface SocketCalls {
  /** Sets the options that accepted sockets inherit, and listens. */
  listen(fd: number, backlog: number): number;
  /** Fills `sockaddr` with a `struct sockaddr`. */
  accept(listener: number, sockaddr: Buffer): number;
  receive(fd: number, into: Buffer): number;
  /** With `more`, the kernel holds back a packet that is not full until the next write or the close. */
  send(fd: number, bytes: Buffer, length: number, more: boolean): number;
  /** Sends the start of `head`, and then a range of `body`. */
  sendPair(
    fd: number,
    head: Buffer,
    headBytes: number,
    body: Buffer,
    start: number,
    length: number,
    more: boolean,
  ): number;
  /** Has the kernel hold back a packet that is not full, whatever is written, until the close or for 200 ms. */
  cork(fd: number): void;
  /** The bytes that have been written and that the peer has not yet taken. */
  unsent(fd: number): number;
  shutDownWriting(fd: number): number;
  resetOnClose(fd: number): void;
  close(fd: number): void;
  /** Two sockets that are connected to each other. */
  pair(): [number, number];
}

const AF_UNIX = 1;
const SOCK_STREAM = 1;
const SOCK_NONBLOCK_CLOEXEC = 0x800 | 0x80000;
const [SOL_SOCKET, SO_LINGER] = [1, 13];
const [IPPROTO_TCP, TCP_NODELAY, TCP_CORK, TCP_DEFER_ACCEPT] = [6, 1, 3, 9];
const [FIONBIO, SIOCOUTQ] = [0x5421, 0x5411];
const [MSG_NOSIGNAL, MSG_MORE] = [0x4000, 0x8000];
const SHUT_WR = 1;

/** Each call's small arguments and results pass through here. */
const ints = new Int32Array(new ArrayBuffer(128));

/** A `struct msghdr`, and after it the two `struct iovec` that it points to. Its other fields stay zero. */
const message = new Uint32Array(new ArrayBuffer(128));
/** Indexes of its 64-bit fields. */
const [MSG_IOV, MSG_IOVLEN, HEAD_BASE, HEAD_LEN, BODY_BASE, BODY_LEN] = [2, 3, 8, 9, 10, 11];

const sendFlags = (more: boolean): number => MSG_NOSIGNAL | (more ? MSG_MORE : 0);

export function bindSocketCalls(libc: Libc): SocketCalls {
  const { orErrno, addressIn } = libc;
  const listen = libc.bind('listen', 'int', ['int', 'int']);
  const accept4 = libc.bind('accept4', 'int', ['int', 'void *', 'uintptr_t', 'int']);
  const recv = libc.bind('recv', 'long', ['int', 'uintptr_t', 'size_t', 'int']);
  const send = libc.bind('send', 'long', ['int', 'void *', 'size_t', 'int']);
  const sendmsg = libc.bind('sendmsg', 'long', ['int', 'uintptr_t', 'int']);
  const ioctl = libc.bind('ioctl', 'int', ['int', 'long', 'uintptr_t']);
  const setsockopt = libc.bind('setsockopt', 'int', ['int', 'int', 'int', 'uintptr_t', 'int']);
  const shutdown = libc.bind('shutdown', 'int', ['int', 'int']);
  const close = libc.bind('close', 'int', ['int']);
  const socketpair = libc.bind('socketpair', 'int', ['int', 'int', 'int', 'uintptr_t']);
  const intsAddress = libc.addressOf(ints);
  const messageAddress = libc.addressOf(message);
  setLong(message, MSG_IOV, messageAddress + HEAD_BASE * 8);
  setLong(message, MSG_IOVLEN, 2);

  return {
    listen(fd, backlog) {
      ints[0] = 1;
      // A Unix socket refuses both options, and needs neither.
      // TCP_DEFER_ACCEPT keeps a connection in the kernel until its request has arrived, or for a second.
      setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, intsAddress, 4);
      setsockopt(fd, IPPROTO_TCP, TCP_DEFER_ACCEPT, intsAddress, 4);
      return orErrno(ioctl(fd, FIONBIO, intsAddress)) || orErrno(listen(fd, backlog));
    },
    accept(listener, sockaddr) {
      ints[0] = sockaddr.length;
      return orErrno(accept4(listener, sockaddr, intsAddress, SOCK_NONBLOCK_CLOEXEC));
    },
    receive: (fd, into) => orErrno(recv(fd, addressIn(into, 0, into.length), into.length, 0)),
    send: (fd, bytes, length, more) => orErrno(send(fd, bytes, length, sendFlags(more))),
    sendPair(fd, head, headBytes, body, start, length, more) {
      setLong(message, HEAD_BASE, addressIn(head, 0, headBytes));
      setLong(message, HEAD_LEN, headBytes);
      setLong(message, BODY_BASE, addressIn(body, start, length));
      setLong(message, BODY_LEN, length);
      return orErrno(sendmsg(fd, messageAddress, sendFlags(more)));
    },
    cork(fd) {
      ints[0] = 1;
      setsockopt(fd, IPPROTO_TCP, TCP_CORK, intsAddress, 4);
    },
    unsent: (fd) => orErrno(ioctl(fd, SIOCOUTQ, intsAddress)) || ints[0]!,
    shutDownWriting: (fd) => orErrno(shutdown(fd, SHUT_WR)),
    resetOnClose(fd) {
      ints.set([1, 0]);
      setsockopt(fd, SOL_SOCKET, SO_LINGER, intsAddress, 8);
    },
    close: (fd) => void close(fd),
    pair() {
      check('socketpair', orErrno(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK_CLOEXEC, 0, intsAddress)));
      return [ints[0]!, ints[1]!];
    },
  };
}
