import type { Command } from 'commander';
import { forEachId, readId, transferCommand, withCluster, type ClusterOptions } from './cluster.js';

export function deleteCommand(): Command {
  return transferCommand('delete')
    .description('delete files from FastDFS')
    .argument('<id...>', 'file ids or URLs')
    .action((texts: string[], options: ClusterOptions) =>
      withCluster(options, (client, extensionLength) => {
        const ids = texts.map((text) => readId(text, extensionLength));
        return forEachId(ids, (id) => client.delete(id));
      }),
    );
}
