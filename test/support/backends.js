import fs from 'node:fs';
import { startApi } from './api.js';
import { startFakeCluster } from './fake-fastdfs.js';
import { startS3 } from './s3.js';

const download = async ({ url }) => Buffer.from(await (await fetch(url)).arrayBuffer());

/** Each starts the upload API on one backend and gives its client, with `bytesOf(file)` and `countStored()`, the number of files in the backend. */
export const START_ON = {
  async local(t, settings) {
    const api = await startApi(t, settings);
    const names = () => fs.readdirSync(api.site.dir, { recursive: true });
    return {
      ...api,
      bytesOf: download,
      countStored: () => names().filter((name) => /^store.*\/[\w.-]{34}$/.test(name)).length,
    };
  },
  async fastdfs(t, settings) {
    const { address, tracker, storage } = await startFakeCluster(t);
    const own = { 'edge.api.backend': 'fastdfs', tracker_server: address };
    const api = await startApi(t, { ...own, ...settings });
    // The fake daemon has no disk for the node to serve from.
    const bytesOf = ({ id }) => storage.files.get(id);
    return { ...api, tracker, storage, bytesOf, countStored: () => storage.files.size };
  },
  async s3(t, settings) {
    const s3 = await startS3(t);
    const own = { ...s3.settings, 'edge.api.backend': 's3', 'edge.s3.public': true };
    const api = await startApi(t, { ...own, ...settings });
    return { ...api, s3, bytesOf: download, countStored: async () => (await s3.keys()).length };
  },
};

/** Runs `body(t, api)` as a subtest for each backend. */
export function onEveryBackend(t, title, body) {
  for (const [name, start] of Object.entries(START_ON))
    t.test(`${title}, on ${name}`, async (t) => body(t, await start(t)));
}

/** The paths in a folder's listing. */
export async function pathsIn(api, folder = '') {
  return (await api.get(`/api/folders?path=${encodeURIComponent(folder)}`)).json.files.map(
    ({ path }) => path,
  );
}
