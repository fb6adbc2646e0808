// A program that uploads three chunks and merges them, and gets `kill -9` on the way.
// Arguments: a configuration file, the name of a step, and which occurrence of that step is fatal.
// It prints the index of each chunk that was acknowledged.
import fs from 'node:fs';
import { flow, openEngine } from './engine.js';

const [configFile, fatalStep, occurrence] = process.argv.slice(2);
let left = Number(occurrence);

function reach(step) {
  if ((step === fatalStep || fatalStep === 'any') && --left === 0) process.kill(process.pid, 'SIGKILL');
}

function wrap({ state, backend }) {
  const { commit } = state;
  state.commit = async (batch) => {
    const kinds = new Set([...batch.write.keys()].map((key) => key.split('/')[0]));
    const reachAll = (when) =>
      fatalStep === 'any' ? reach() : kinds.forEach((kind) => reach(`${when} ${kind}`));
    reachAll('before');
    // The embedded state reads the count while it holds the lock that every worker's writes need.
    const watched = {
      ...batch,
      get counts() {
        if (kinds.has('chunk') || fatalStep === 'any') reach('committing');
        return batch.counts;
      },
    };
    return commit(watched).finally(() => reachAll('after'));
  };
  const put = backend.put.bind(backend);
  backend.put = ({ size, bytes }, object) => {
    async function* watched() {
      for await (const part of bytes) yield* flow(part, () => object.extension === 'bin' && reach('merging'));
    }
    return put({ size, bytes: watched() }, object);
  };
}

const parts = ['aaaa', 'bbbb', 'cc'];
const engine = await openEngine(configFile, { wrap });
const upload = engine.upload('doomed', parts, { metadata: { colour: 'red' } });
for (const [index, part] of parts.entries()) {
  await upload.put(index, { bytes: flow(part[0], () => reach('writing'), part.slice(1)) });
  fs.writeSync(1, `${index}`);
  reach('acknowledged');
}
await upload.merge();
await engine.close();
