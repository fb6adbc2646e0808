// Both sides of an upgrade in place. The two primaries are different releases, so their messages may only gain fields.
import { spawn } from 'node:child_process';
import type { ListenAddress } from '../config/config.js';
import { Listener } from '../net/listener.js';
import { messageOf } from '../util/errors.js';
import type { HeldListener, Role } from './listeners.js';
import { isUnderSystemd } from './main-pid.js';

/** Its value is a `Handover` as JSON. The name is not in our settings' prefix, since it is no setting. */
const VARIABLE = 'FDFS_HANDOVER';
/** After the standard streams and the channel. */
const FIRST_FD = 4;
const START_WITHIN_MS = 60_000;

interface Handover {
  readonly version: 1;
  readonly listeners: readonly {
    readonly fd: number;
    readonly role: Role;
    readonly address: ListenAddress;
    readonly configured?: ListenAddress;
  }[];
}

type Progress =
  | { readonly type: 'starting'; readonly pid: number }
  | { readonly type: 'serving' }
  | { readonly type: 'failed'; readonly message: string };

/**
 * Starts a new primary from the code now on disk, and gives its process id once it is serving.
 * If it rejects, the new one has gone or is leaving, and the listeners are as they were.
 */
export function startSuccessor(held: readonly HeldListener[], abort: AbortSignal): Promise<number> {
  const handover: Handover = {
    version: 1,
    listeners: held.map(({ listener: { address }, role, configured }, index) => ({
      fd: FIRST_FD + index,
      role,
      address,
      configured,
    })),
  };
  // systemd neither notices the crash of a main process that is not its own child, nor waits for it to stop.
  // So under systemd a shell starts the new primary and exits, which leaves it to systemd.
  const launcher = isUnderSystemd() ? ['/bin/sh', '-c', '"$@" &', 'sh'] : [];
  const [program, ...args] = [...launcher, process.execPath, ...process.execArgv, ...process.argv.slice(1)];
  return new Promise((resolve, reject) => {
    const child = spawn(program!, args, {
      env: { ...process.env, [VARIABLE]: JSON.stringify(handover) },
      stdio: ['ignore', 'inherit', 'inherit', 'ipc', ...held.map(({ listener }) => listener.fd)],
    });
    let pid = launcher.length > 0 ? undefined : child.pid;
    const settle = (failure?: string): void => {
      clearTimeout(deadline);
      abort.removeEventListener('abort', onAbort);
      child.unref();
      if (child.connected) child.disconnect();
      if (failure === undefined) resolve(pid!);
      else reject(new Error(failure));
    };
    const signal = (name: NodeJS.Signals): void => signalIfRunning(pid, name);
    // The new primary holds the port, so a stop is not complete until it has exited.
    const onAbort = (): void => signal('SIGTERM');
    const deadline = setTimeout(() => {
      signal('SIGKILL');
      settle(`the new primary was not serving within ${START_WITHIN_MS / 1000} s`);
    }, START_WITHIN_MS);
    abort.addEventListener('abort', onAbort);
    child.on('message', (progress: Progress) => {
      if (progress.type === 'starting') pid = progress.pid;
      if (abort.aborted) return progress.type === 'starting' ? onAbort() : undefined;
      if (progress.type === 'serving') settle();
      if (progress.type === 'failed') settle(progress.message);
    });
    child.on('error', (error) => settle(`the new primary cannot be started: ${error.message}`));
    child.on('close', (code, killer) => {
      const end = killer ? `was killed by ${killer}` : code ? `exited with code ${code}` : 'exited';
      settle(`the new primary ${end}; its standard error may say why`);
    });
  });
}

export function signalIfRunning(pid: number | undefined, signal: NodeJS.Signals): void {
  try {
    if (pid !== undefined) process.kill(pid, signal);
  } catch {
    // It has gone already.
  }
}

/** The primary that started this process, and that serves until it is told how the start went. */
export class Predecessor {
  private constructor(private readonly handover: Handover) {}

  /** Undefined unless this process is the new primary of an upgrade. */
  static take(env: NodeJS.ProcessEnv): Predecessor | undefined {
    const text = env[VARIABLE];
    delete env[VARIABLE];
    if (text === undefined) return undefined;
    tell({ type: 'starting', pid: process.pid });
    return new Predecessor(JSON.parse(text) as Handover);
  }

  takeListeners(): HeldListener[] {
    return this.handover.listeners.map(({ fd, role, address, configured }) => ({
      listener: Listener.adopt(fd, address),
      role,
      configured,
    }));
  }

  tellServing(): void {
    tell({ type: 'serving' });
  }

  tellFailed(error: unknown): void {
    tell({ type: 'failed', message: messageOf(error) });
  }
}

/** A predecessor that has died needs no answer. */
function tell(progress: Progress): void {
  process.send?.(progress, () => {});
}
