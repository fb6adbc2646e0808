// The entry point of a worker process.
import { holdSignals } from '../util/early-signals.js';

// A terminal and systemd signal every process of the group, but it is the primary that acts on it.
holdSignals();
process.title = 'fdfs-edge: worker';
await import('./worker-process.js');
