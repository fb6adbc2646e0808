import { printable } from './output.js';

/** Lines up rows in indented columns. Control characters are replaced, since cells may come from other servers. */
export function formatTable(rows: readonly (readonly string[])[]): string {
  const width = (column: number): number => Math.max(...rows.map((row) => row[column]?.length ?? 0));
  return rows
    .map((row) => `  ${row.map((cell, column) => cell.padEnd(width(column))).join('  ')}`)
    .map((line) => printable(line.trimEnd()))
    .join('\n');
}
