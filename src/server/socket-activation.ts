import { Listener } from '../net/listener.js';
import { messageOf } from '../util/errors.js';
import { ListenError, type HeldListener } from './listeners.js';

const FIRST_FD = 3;

/** The sockets that systemd has passed to this process, as in sd_listen_fds(3). One named `admin` is the admin port. */
export function takeActivatedListeners(env: NodeJS.ProcessEnv): HeldListener[] {
  const count = env.LISTEN_PID === String(process.pid) ? Number(env.LISTEN_FDS) : 0;
  const names = env.LISTEN_FDNAMES?.split(':') ?? [];
  for (const name of ['LISTEN_PID', 'LISTEN_FDS', 'LISTEN_FDNAMES']) delete env[name];
  return Array.from({ length: count }, (_, index) => {
    try {
      return {
        listener: Listener.adopt(FIRST_FD + index),
        role: names[index] === 'admin' ? 'admin' : 'public',
      };
    } catch (error) {
      throw new ListenError(
        `descriptor ${FIRST_FD + index} from systemd is not a stream socket (ListenStream=): ${messageOf(error)}`,
      );
    }
  });
}
