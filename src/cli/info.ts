import { Command } from 'commander';
import { Members } from '../cluster/members.js';
import { Monitor } from '../cluster/monitor/monitor.js';
import { describeId, explain } from '../edge/explain.js';
import { likelyExtensionLength, STOCK_EXTENSION_LENGTH, type FileId } from '../fastdfs/file-id.js';
import { idIn } from './id-argument.js';
import { formatTable } from './table.js';
import { loadWithoutStores } from './usage.js';

export function infoCommand(): Command {
  return new Command('info')
    .description('decode a file id or URL; with -c, also say how this node would answer a request for it')
    .argument('<id>', 'a file id or a URL')
    .option(
      '-c, --config <file>',
      "look at this node's disk and tokens, and ask its trackers for the members",
    )
    .option('--json', 'print JSON')
    .addHelpText(
      'after',
      "\nIt never connects to the address in an id. Quote a URL, or the shell will cut it at '&'.",
    )
    .action(info);
}

async function info(text: string, options: { config?: string; json?: boolean }): Promise<void> {
  const fields = options.config ? await explained(text, options.config) : decoded(text);
  const lines = Object.entries(fields).flatMap(([name, value]) =>
    value === null || value === undefined ? [] : [[name, String(value)]],
  );
  console.log(options.json ? JSON.stringify(fields, null, 2) : formatTable(lines));
}

type Fields = Record<string, string | number | null | undefined>;

function decoded(text: string): Fields {
  const urls = {
    groupInUrl: 'either',
    defaultGroup: '',
    datedPaths: true,
    extensionLength: STOCK_EXTENSION_LENGTH,
  } as const;
  const id = idIn(text, { urls }) as FileId;
  const likely = likelyExtensionLength(id);
  return {
    ...describeId(id),
    ...(id.group === '' && { id: id.logicName, group: null }),
    ...(likely && {
      note: `the id may come from a daemon rebuilt for longer extensions: give -c a file with edge.extension_length = ${likely}`,
    }),
  };
}

async function explained(text: string, file: string): Promise<Fields> {
  const config = loadWithoutStores(file);
  const { id, ...rest } = await explain(text, config, new Members(config, await Monitor.checkOnce(config)));
  if (!id) process.exitCode = 1;
  return { ...id, ...rest };
}
