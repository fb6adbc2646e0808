import { isatty } from 'node:tty';
import { pino, type Logger as Pino } from 'pino';
import type { Config } from '../config/config.js';
import { messageOf } from '../util/errors.js';
import { LogFile } from './log-file.js';

export type Logger = Pick<Pino, 'debug' | 'info' | 'warn' | 'error' | 'fatal'>;

export interface Log extends Logger {
  close(): Promise<void>;
}

/** JSON lines, to `log_filename` or standard error. A terminal gets plain sentences instead. */
export function openLog({ level, file }: Config['log']): Log {
  let output: LogFile;
  try {
    output = new LogFile(file);
  } catch (error) {
    // The module's log often belongs to root or to nginx's user, which is no reason not to serve.
    const log = openLog({ level });
    log.warn(`log_filename cannot be opened, so the log goes to standard error: ${messageOf(error)}`);
    return log;
  }
  const onTerminal = file === undefined && isatty(2);
  const logger = pino(
    {
      level,
      base: { pid: process.pid },
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    { write: (line) => output.write(onTerminal ? forTerminal(line) : line) },
  );
  return Object.assign(logger, { close: () => output.close() });
}

export function forTerminal(jsonLine: string): string {
  const { time, level, msg, ...fields } = JSON.parse(jsonLine) as Record<string, unknown>;
  const details = Object.entries(fields)
    .filter(([name]) => name !== 'pid')
    .map(([name, value]) => ` ${name}=${typeof value === 'string' ? value : JSON.stringify(value)}`);
  const clock = new Date(time as string).toTimeString().slice(0, 8);
  const line = `${clock} ${String(level).toUpperCase().padEnd(5)} ${String(msg)}${details.join('')}`;
  return `${line.replace(/\p{Cc}/gu, (control) => encodeURIComponent(control))}\n`;
}
