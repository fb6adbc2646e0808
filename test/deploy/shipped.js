import fs from 'node:fs';
import { fileURLToPath } from 'node:url';
import { findProgram, launch } from '../support/programs.js';

export const pathOf = (name) => fileURLToPath(new URL(`../../deploy/${name}`, import.meta.url));
export const shipped = (name) => fs.readFileSync(pathOf(name), 'utf8');

/** Runs a program to its end. */
export async function runProgram(site, name, args, input) {
  const run = launch(site, findProgram(name), args);
  if (input !== undefined) run.child.stdin.end(input);
  return { code: await run.exit, output: run.stdout + run.stderr };
}
