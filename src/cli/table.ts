/** Lines up rows in indented columns. Cells may come from other servers, so they cannot steer the terminal. */
export function formatTable(rows: readonly (readonly string[])[]): string {
  const width = (column: number): number => Math.max(...rows.map((row) => row[column]?.length ?? 0));
  return rows
    .map((row) => `  ${row.map((cell, column) => cell.padEnd(width(column))).join('  ')}`)
    .map((line) => line.trimEnd().replace(/\p{Cc}/gu, '?'))
    .join('\n');
}
