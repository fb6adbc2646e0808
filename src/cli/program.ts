import { createRequire } from 'node:module';
import { Command } from 'commander';
import { codeOf } from '../util/errors.js';
import { failure } from './output.js';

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

/** In the order of the help. */
const COMMANDS = new Map<string | undefined, () => Promise<Command>>([
  ['serve', async () => (await import('./serve.js')).serveCommand()],
  ['check', async () => endingWithStdout((await import('./check.js')).checkCommand())],
  ['compare', async () => endingWithStdout((await import('./compare.js')).compareCommand())],
  ['migrate', async () => endingWithStdout((await import('./migrate.js')).migrateCommand())],
  ['status', async () => endingWithStdout((await import('./status.js')).statusCommand())],
  ['sign', async () => endingWithStdout((await import('./sign.js')).signCommand())],
  ['info', async () => endingWithStdout((await import('./info.js')).infoCommand())],
  ['verify', async () => (await import('./verify.js')).verifyCommand()],
  ['upload', async () => (await import('./transfer/send.js')).uploadCommand()],
  ['download', async () => (await import('./transfer/download.js')).downloadCommand()],
  ['append', async () => (await import('./transfer/send.js')).appendCommand()],
  ['delete', async () => (await import('./transfer/delete.js')).deleteCommand()],
  ['demo', async () => (await import('./demo.js')).demoCommand()],
]);

const program = new Command('fdfs-edge').description(description!).version(version!);
// Only the command that is named is loaded, since a server would hold the others' code for as long as it runs.
const named = COMMANDS.get(process.argv[2]);
for (const load of named ? [named] : COMMANDS.values()) program.addCommand(await load());

try {
  await program.parseAsync();
} catch (error) {
  if (!EXPECTED.has(codeOf(error) ?? '')) throw error;
  console.error(`fdfs-edge: ${(error as Error).message}`);
  process.exitCode = 1;
}
