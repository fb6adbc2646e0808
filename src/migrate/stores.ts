// Whether a request ends at a stored file, through the module or through `root` or `alias`.
import fs from 'node:fs';
import path from 'node:path';
import type { Config } from '../config/config.js';
import { childrenNamed, descendantsOf, type Directive } from './nginx/directive.js';
import { fileOf, type Outcome } from './nginx/router.js';

export const MODULE = 'ngx_fastdfs_module';

/** One store path of one group. */
export interface Store {
  readonly group: string;
  /** Such as `M00`. */
  readonly name: string;
  /** What the URLs of its files start with, in each form that fdfs-edge takes. */
  readonly prefixes: readonly string[];
  /** Its `data` directory. Absent on a gateway. */
  readonly data?: string;
}

/** A made-up file, whose URL shows what nginx does with files like it. */
export interface Sample {
  readonly store: Store;
  /** Such as `00/00/NAME.jpg`. */
  readonly tail: string;
}

const NAME = 'fwAAAV4WBlKAExampleAAAAAAAA123';
/** The first extension is made up, so that no site has a rule for it. */
const EXTENSIONS = ['.q7z', '', '.jpg', '.JPG', '.txt', '.pdf', '.mp4', '.tar.gz'];
const MAX_EXTENSIONS = 128;
const HANDLER = /_pass$|^content_by_lua|^js_content$|^(?:stub_status|empty_gif|perl|echo)$/;

export class Stores {
  readonly all: readonly Store[];
  /** The URL prefixes of all the stores. */
  readonly prefixes: readonly string[];
  /** Whether fdfs-edge would fetch files of the cluster's other groups from their nodes. */
  readonly reachesOtherGroups: boolean;

  /** `prefix` is nginx's `-p` directory. */
  constructor(
    { groups, urls, cluster }: Config,
    private readonly prefix: string,
  ) {
    const storeOf = (group: string, index: number, directory?: string): Store => {
      const name = `M${index.toString(16).toUpperCase().padStart(2, '0')}`;
      const [long, short] = [`/${group}/${name}/`, `/${name}/`];
      const either = urls.defaultGroup ? [long, short] : [long];
      const prefixes = { always: [long], never: [short], either }[urls.groupInUrl];
      return { group, name, prefixes, data: directory && path.join(directory, 'data') };
    };
    const stored = groups.flatMap(({ name, storePaths }) =>
      storePaths.map((directory, index) => storeOf(name, index, directory)),
    );
    this.all = stored.length > 0 ? stored : [storeOf('group1', 0)];
    this.prefixes = this.all.flatMap(({ prefixes }) => prefixes);
    this.reachesOtherGroups = cluster.trackers.length > 0 && urls.groupInUrl !== 'never';
  }

  /** Files of the usual kinds, and of every extension that the server's patterns name. */
  samplesFor(server: Directive): Sample[] {
    const named = descendantsOf(server)
      .filter(({ name }) => name === 'location' || name === 'rewrite')
      .flatMap(({ name, args }) => /\\\..*/s.exec((name === 'rewrite' ? args[0] : args.at(-1)) ?? '') ?? [])
      .flatMap((rest) => rest.match(/(?<![\\\w])[A-Za-z\d]{1,6}\b/g) ?? [])
      .map((word) => `.${word}`);
    const endings = [...new Set([...EXTENSIONS, ...named])].slice(0, MAX_EXTENSIONS);
    const tails = [...endings.map((ending) => `00/00/${NAME}${ending}`), `FE/A9/${NAME}.jpg`];
    return this.all.flatMap((store) => tails.map((tail) => ({ store, tail })));
  }

  /** The id of the file that fdfs-edge serves at a path. */
  idAt(uri: string): string | undefined {
    const [, prefix = '', tail] = /^\/?(.*\/)([\dA-F]{2}\/[\dA-F]{2}\/[\w.-]+)$/.exec(uri) ?? [];
    const store = this.all.find(({ prefixes }) => prefixes.includes(`/${prefix}`));
    return store && idOf({ store, tail: tail! });
  }

  /** The id of the file that nginx sends. */
  idServed(outcome: Outcome): string | undefined {
    if (outcome.stop || handlerOf(outcome.block)) return undefined;
    if (hasModule(outcome.block)) return this.idAt(outcome.path);
    return this.idOfFile(fileOf(outcome, this.prefix) ?? '');
  }

  /** The id of the stored file at a path on disk. */
  idOfFile(file: string): string | undefined {
    const [, directory, tail] = /^(.*)\/(..\/..\/[^/]+)$/.exec(path.resolve(this.prefix, file)) ?? [];
    const store = directory && this.all.find((each) => isDataOf(each, directory));
    return store ? idOf({ store, tail: tail! }) : undefined;
  }

  /** Whether a `root` or `alias` is a store path or its `data`. */
  hasDirectory(directory: string): boolean {
    const absolute = path.resolve(this.prefix, directory);
    return this.all.some(
      (store) => isDataOf(store, absolute) || isDataOf(store, path.join(absolute, 'data')),
    );
  }
}

export function idOf({ store, tail }: Sample): string {
  return `${store.group}/${store.name}/${tail}`;
}

export function urlsOf({ store, tail }: Sample): string[] {
  return store.prefixes.map((prefix) => prefix + tail);
}

/** A nested location does not inherit the module. */
export function hasModule(block: Directive): boolean {
  return childrenNamed(block, MODULE).length > 0;
}

/** The directive that gives a location's requests to another program or module. */
export function handlerOf(block: Directive): Directive | undefined {
  return hasModule(block) ? undefined : block.children.find(({ name }) => HANDLER.test(name));
}

/** The directive by which a block makes thumbnails: `image_filter`, or `image` of the module ngx_image_thumb. */
export function resizerOf(block: Directive): Directive | undefined {
  return childrenNamed(block, 'image_filter', 'image').find(({ args }) => args[0] !== 'off');
}

/** Sites link `data/M00` to `data`. If the store is not on this machine, that link is assumed to exist. */
function isDataOf({ data, name }: Store, directory: string): boolean {
  if (!data) return false;
  if (directory === data) return true;
  if (!fs.existsSync(data)) return directory === path.join(data, name);
  return fs.existsSync(directory) && fs.realpathSync(directory) === fs.realpathSync(data);
}
