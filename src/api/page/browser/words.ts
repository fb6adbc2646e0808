const amount = new Intl.NumberFormat('en', { maximumFractionDigits: 1 });

export function sizeOf(bytes: number): string {
  const units = ['B', 'KB', 'MB', 'GB', 'TB'];
  while (bytes >= 1024 && units.length > 1) {
    bytes /= 1024;
    units.shift();
  }
  return `${amount.format(bytes)} ${units[0]}`;
}

export const numberOf = (count: number): string => amount.format(count);

export const filesOf = (count: number): string => `${numberOf(count)} ${count === 1 ? 'file' : 'files'}`;

export function durationOf(seconds: number): string {
  if (seconds < 90) return `${Math.ceil(seconds)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${amount.format(seconds / 3600)} h`;
}

export const joined = (...parts: (string | false)[]): string => parts.filter(Boolean).join(' · ');
