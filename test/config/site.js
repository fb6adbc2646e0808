import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { loadConfig } from '../../dist/config/load.js';
import { ConfigError } from '../../dist/config/problems.js';

export const ONE_GROUP = 'group_name = group1\nstore_path0 = store0\n';
export const TOKENS_ON = 'http.anti_steal.check_token = true\nhttp.anti_steal.secret_key = hush-hush\n';

const NO_LIMITS = { cpus: Infinity, memoryBytes: Infinity };

export function section(number, name, store, rest = '') {
  return `[group${number}]\ngroup_name = ${name}\nstore_path0 = ${store}\n${rest}`;
}

/** A scratch directory with the empty stores `store0` to `store2`, removed when the test ends. */
export function createSite(t) {
  const directory = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'fdfs-edge-')));
  t.teardown(() => fs.rmSync(directory, { recursive: true }));
  const at = (...names) => path.join(directory, ...names);
  const mkdir = (...names) => fs.mkdirSync(at(...names), { recursive: true });
  for (const store of ['store0', 'store1', 'store2']) mkdir(store, 'data');

  function write(name, content) {
    mkdir(path.dirname(name));
    fs.writeFileSync(at(name), content);
    return at(name);
  }

  /** Loads `content` as `main.conf`. Messages lose the scratch directory, so that tests can spell them out. */
  function load(content, { cgroup = NO_LIMITS, ...sources } = {}) {
    const shorten = (messages) => messages.map((message) => message.replaceAll(`${directory}/`, ''));
    try {
      const { config, warnings } = loadConfig({ file: write('main.conf', content), ...sources }, cgroup);
      return { config, problems: [], warnings: shorten(warnings) };
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      return { problems: shorten(error.problems), warnings: [] };
    }
  }

  /** Asserts that the problems and warnings are these and no others. */
  function expect(content, { problems = [], warnings = [] }, sources) {
    const { config, ...messages } = load(content, sources);
    t.matchOnly(messages, { problems, warnings }, String(problems[0] ?? warnings[0] ?? 'loads quietly'));
    return config;
  }

  return { at, mkdir, write, load, expect };
}
