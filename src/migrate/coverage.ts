// Reports the stored files that fdfs-edge would serve and nginx does not. A site may keep files private by
// giving them no location.
import type { Config } from '../config/config.js';
import { guardOf } from './guards.js';
import type { Directive } from './nginx/directive.js';
import { isCatchAll, route } from './nginx/router.js';
import { KEEP_NGINX, type Plan } from './plan.js';
import type { Server } from './servers.js';
import { handlerOf, hasModule, idOf, resizerOf, type Store, type Stores, urlsOf } from './stores.js';

export function reviewCoverage(
  server: Server,
  idsServed: ReadonlySet<string>,
  stores: Stores,
  site: Config,
  plan: Plan,
): void {
  const main = server.fileBlocks[0]!;
  const served = server.samples.filter((sample) => idsServed.has(idOf(sample)));
  // Most sites copied `location /group1/M00` from a guide, and meant nothing by leaving out M01.
  const isOmittedStorePath = (store: Store): boolean =>
    !served.some((sample) => sample.store === store) &&
    served.some((sample) => sample.store.group === store.group);
  // The server's own rules hold for every file, and are carried over or listed elsewhere.
  const ownGuardOf = (block: Directive): Directive | undefined =>
    block === server.block ? undefined : guardOf(block);

  for (const sample of server.samples.filter((each) => !served.includes(each))) {
    const outcomes = urlsOf(sample).map((url) => route(server.block, url));
    if (outcomes.some(({ block }) => resizerOf(block))) continue;
    const { block, stop, rewrites } = outcomes[0]!;
    const hasNoLocation = block === server.block || isCatchAll(block);
    const cause =
      stop ?? ownGuardOf(block) ?? rewrites[0] ?? (hasNoLocation ? undefined : (handlerOf(block) ?? block));
    const [prefix] = sample.store.prefixes;
    if (!cause && isOmittedStorePath(sample.store)) {
      plan.note(main, `nginx has no location for ${prefix}, and fdfs-edge serves those files too`);
    } else {
      const example = prefix + sample.tail.replace(/\w{30}/, 'NAME').replace('q7z', 'EXT');
      plan.listAccessRule(
        cause ?? main,
        `nginx does not send files such as ${example} from the store, and fdfs-edge would; if that is meant, ${KEEP_NGINX}`,
      );
    }
  }

  // A site may give out its files only under a prefix of its own, which it may even keep secret.
  for (const sample of served) {
    const outcomes = urlsOf(sample).map((url) => route(server.block, url));
    if (outcomes.some((outcome) => stores.idServed(outcome) ?? resizerOf(outcome.block))) continue;
    const refusal = outcomes.map(({ block, stop }) => stop ?? ownGuardOf(block)).find(Boolean);
    const difference = `fdfs-edge also serves the files at ${sample.store.prefixes[0]}, where nginx does not`;
    if (refusal) plan.listAccessRule(refusal, `${difference}; if that matters, ${KEEP_NGINX}`);
    else plan.note(main, difference);
  }

  const relaysOthers = ['group7', 'group2'].every((group) => {
    const { block } = route(server.block, `/${group}/M00/${server.samples[0]!.tail}`);
    return hasModule(block);
  });
  if (!relaysOthers && stores.reachesOtherGroups)
    plan.note(main, "fdfs-edge also passes requests for the cluster's other groups on to their nodes");

  for (const { sample, outcome } of server.staticUrls) {
    if (site.groups.some(({ name, antiSteal }) => name === sample.store.group && antiSteal)) {
      plan.list(
        outcome.block,
        'nginx sends stored files here without the module, and so with no token, but fdfs-edge asks for one; sign those links, or keep nginx for them',
      );
    }
  }
}
