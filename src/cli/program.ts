import { createRequire } from 'node:module';
import { Command } from 'commander';
import { codeOf } from '../util/errors.js';
import { checkCommand } from './check.js';
import { compareCommand } from './compare.js';
import { demoCommand } from './demo.js';
import { infoCommand } from './info.js';
import { migrateCommand } from './migrate.js';
import { serveCommand } from './serve.js';
import { signCommand } from './sign.js';
import { statusCommand } from './status.js';
import { deleteCommand } from './transfer/delete.js';
import { downloadCommand } from './transfer/download.js';
import { appendCommand, uploadCommand } from './transfer/send.js';
import { verifyCommand } from './verify.js';

/** Failures that the user can mend from the message alone. Anything else is a bug, and keeps its stack. */
const EXPECTED = new Set(['CONFIG_INVALID', 'LISTEN_FAILED', 'USAGE']);

const { version, description } = createRequire(import.meta.url)('../../package.json') as Record<
  string,
  string
>;

const program = new Command('fdfs-edge')
  .description(description!)
  .version(version!)
  .addCommand(serveCommand())
  .addCommand(checkCommand())
  .addCommand(compareCommand())
  .addCommand(migrateCommand())
  .addCommand(statusCommand())
  .addCommand(signCommand())
  .addCommand(infoCommand())
  .addCommand(verifyCommand())
  .addCommand(uploadCommand())
  .addCommand(downloadCommand())
  .addCommand(appendCommand())
  .addCommand(deleteCommand())
  .addCommand(demoCommand());

try {
  await program.parseAsync();
} catch (error) {
  if (!EXPECTED.has(codeOf(error) ?? '')) throw error;
  console.error(`fdfs-edge: ${(error as Error).message}`);
  process.exitCode = 1;
}
