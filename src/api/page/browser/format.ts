import { messages } from './language.js';

const amount = new Intl.NumberFormat(messages.locale, { maximumFractionDigits: 1 });

export function sizeOf(bytes: number): string {
  const units = ['B', 'KB', 'MB', 'GB', 'TB'];
  while (bytes >= 1024 && units.length > 1) {
    bytes /= 1024;
    units.shift();
  }
  return `${amount.format(bytes)} ${units[0]}`;
}

export const numberOf = (count: number): string => amount.format(count);

export function durationOf(seconds: number): string {
  const { units } = messages;
  if (seconds < 90) return `${Math.ceil(seconds)} ${units.seconds}`;
  if (seconds < 5400) return `${Math.round(seconds / 60)} ${units.minutes}`;
  return `${amount.format(seconds / 3600)} ${units.hours}`;
}

export const joined = (...parts: (string | false)[]): string => parts.filter(Boolean).join(' · ');
