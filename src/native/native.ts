// The Linux calls that Node lacks. All of this is optional, and none of it is used before it has passed a test.
import fs from 'node:fs';
import { fileURLToPath } from 'node:url';
import { messageOf } from '../util/errors.js';
import { atMost } from '../util/time.js';
import { check, EAGAIN } from './errno.js';
import { bindFileCalls, type FileCalls } from './file-calls.js';
import { loadLibc } from './libc.js';
import { Poller, READABLE } from './poller.js';
import { bindSocketCalls, type SocketCalls } from './socket-calls.js';

export interface Native {
  readonly files: FileCalls;
  readonly sockets: SocketCalls;
  createPoller(onEvents: () => void): Poller;
}

/** The calls, or the reason that they cannot be had. */
type NativeAccess = { readonly native: Native } | { readonly native?: undefined; readonly whyNot: string };

const SELF_TEST_MS = 5000;

let loaded: Promise<NativeAccess> | undefined;

export function loadNative(wanted: boolean): Promise<NativeAccess> {
  if (!wanted) return Promise.resolve({ whyNot: 'edge.sendfile is false' });
  if (process.platform !== 'linux' || !['x64', 'arm64'].includes(process.arch))
    return Promise.resolve({ whyNot: 'the native part needs Linux on x64 or arm64' });
  return (loaded ??= loadAndTest());
}

async function loadAndTest(): Promise<NativeAccess> {
  let failure = 'the optional package koffi did not load';
  try {
    const libc = await loadLibc();
    failure = 'the native part failed its self-test';
    const native = {
      files: bindFileCalls(libc),
      sockets: bindSocketCalls(libc),
      createPoller: (onEvents: () => void) => new Poller(libc, onEvents),
    };
    testFiles(native.files);
    await testSockets(native);
    return { native };
  } catch (error) {
    return { whyNot: `${failure}: ${messageOf(error).split('\n')[0]}` };
  }
}

/** A wrong offset in a `struct` would otherwise show as a wrong size or ETag. */
function testFiles(files: FileCalls): void {
  const path = fs.realpathSync(fileURLToPath(import.meta.url));
  const fd = check('open', files.open(path, fs.constants.O_RDONLY));
  try {
    const expected = fs.fstatSync(fd);
    for (const status of [files.statusOf(fd), files.statusAt(path)]) {
      const keys = ['ino', 'size', 'mtimeMs', 'ctimeMs', 'nlink'] as const;
      if (keys.some((key) => status?.[key] !== expected[key])) throw new Error('stat disagrees with Node');
    }
  } finally {
    files.close(fd);
  }
}

/** Sends two bytes to ourselves, and waits to hear of them through Node's event loop. */
async function testSockets(native: Native): Promise<void> {
  const { sockets } = native;
  const poller: Poller = native.createPoller(() => poller.dispatch());
  const [reader, writer] = sockets.pair();
  try {
    const bytes = Buffer.alloc(2);
    if (sockets.receive(reader, bytes) !== -EAGAIN) throw new Error('errno is not reported');
    const heard = new Promise<number>((resolve) => {
      const onReady = (): void => resolve(sockets.receive(reader, bytes));
      check('epoll_ctl', poller.set({ fd: reader, onReady }, READABLE));
    });
    const text = Buffer.from('o-k');
    check('sendmsg', sockets.sendPair(writer, text, 1, text, 2, 1, false));
    if ((await atMost(SELF_TEST_MS, heard)) !== 2 || bytes.toString() !== 'ok')
      throw new Error('a ready socket is not reported');
  } finally {
    sockets.close(reader);
    sockets.close(writer);
    poller.close();
  }
}
