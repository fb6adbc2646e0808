import { createRequire } from 'node:module';
import { Command } from 'commander';
import { codeOf } from '../util/errors.js';
import { checkCommand } from './check.js';
import { compareCommand } from './compare.js';
import { demoCommand } from './demo.js';
import { infoCommand } from './info.js';
import { migrateCommand } from './migrate.js';
import { failure } from './output.js';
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

/** For a command that has nothing left to do once its output cannot be written, as after `| head`. */
function endingWithStdout(command: Command): Command {
  return command.hook('preAction', () => {
    process.stdout.once('error', (error) => {
      console.error(`fdfs-edge: ${failure('cannot write the output', error).message}`);
      process.exit(1);
    });
  });
}

const program = new Command('fdfs-edge')
  .description(description!)
  .version(version!)
  .addCommand(serveCommand())
  .addCommand(endingWithStdout(checkCommand()))
  .addCommand(endingWithStdout(compareCommand()))
  .addCommand(endingWithStdout(migrateCommand()))
  .addCommand(endingWithStdout(statusCommand()))
  .addCommand(endingWithStdout(signCommand()))
  .addCommand(endingWithStdout(infoCommand()))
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
