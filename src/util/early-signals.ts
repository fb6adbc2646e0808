// Until a process has handlers, most signals kill it, and SIGUSR1 opens Node's inspector. So an entry point
// calls `holdSignals` before it loads anything else.

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGUSR1', 'SIGUSR2'] as const;

const held = new Set<NodeJS.Signals>();
const hold = (signal: NodeJS.Signals): void => void held.add(signal);

export function holdSignals(): void {
  for (const signal of SIGNALS) process.on(signal, hold);
}

/** Passes what has arrived to the handlers that are now installed. Each of the signals must have one. */
export function releaseSignals(): void {
  for (const signal of SIGNALS) process.off(signal, hold);
  for (const signal of held) process.emit(signal, signal);
  held.clear();
}

/** For a SIGUSR1 that came while Node itself was starting, before any of our code could run. */
export async function closeUnwantedInspector(): Promise<void> {
  const isWanted = /--inspect/.test(`${process.execArgv.join(' ')} ${process.env.NODE_OPTIONS}`);
  if (isWanted || !process.features.inspector) return;
  const inspector = await import('node:inspector');
  if (inspector.url() !== undefined) inspector.close();
}
