import { isatty } from 'node:tty';
import { pino, type Logger as Pino } from 'pino';
import type { Config } from '../config/config.js';
import { messageOf } from '../util/errors.js';
import { LogFile } from './log-file.js';

export type Logger = Pick<Pino, 'debug' | 'info' | 'warn' | 'error' | 'fatal'>;

export interface Log extends Logger {
  /** Takes new settings, or the same ones after the file has been rotated. */
  reopen(settings: Config['log']): void;
  close(): Promise<void>;
}

export const SILENT: Logger = pino({ enabled: false }, { write() {} });

/** JSON lines, to `log_filename` or standard error. A terminal gets plain sentences instead. */
export function openLog(settings: Config['log']): Log {
  let output = new LogFile('stderr');
  let onTerminal = isatty(2);
  const logger = pino(
    {
      base: { pid: process.pid },
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    { write: (line) => output.write(onTerminal ? forTerminal(line) : line) },
  );

  function reopen({ level, file }: Config['log']): void {
    logger.level = level;
    try {
      const previous = output;
      output = new LogFile(file ?? 'stderr');
      onTerminal = file === undefined && isatty(2);
      void previous.close();
    } catch (error) {
      // The module's log often belongs to root or to nginx's user, which is no reason not to serve.
      logger.error(`log_filename cannot be opened, so the log goes on here: ${messageOf(error)}`);
    }
  }

  reopen(settings);
  return Object.assign(logger, { reopen, close: () => output.close() });
}

function forTerminal(jsonLine: string): string {
  const { time, level, msg, ...fields } = JSON.parse(jsonLine) as Record<string, unknown>;
  const details = Object.entries(fields)
    .filter(([name]) => name !== 'pid')
    .map(([name, value]) => ` ${name}=${typeof value === 'string' ? value : JSON.stringify(value)}`);
  const clock = new Date(time as string).toTimeString().slice(0, 8);
  const line = `${clock} ${String(level).toUpperCase().padEnd(5)} ${String(msg)}${details.join('')}`;
  return `${line.replace(/\p{Cc}/gu, (control) => (control === '\n' ? '\n    ' : encodeURIComponent(control)))}\n`;
}
