// Reviews each directive that did not become a setting. It is either ignored as not needed, or listed for the operator.
import path from 'node:path';
import {
  isDownloadName,
  isForOtherMethods,
  isHeadersForGet,
  refererCheckOf,
  testsOneOf,
} from './conditions.js';
import { ACCESS_RULE, adviceFor, NO_EFFECT, READ_ELSEWHERE } from './directives.js';
import {
  accessRulesOf,
  answersOtherwise,
  canDivert,
  canRefuse,
  exemptsGet,
  guardOf,
  isAccessRule,
  isAboutMissingFile,
} from './guards.js';
import { listenersOf } from './listeners.js';
import { childrenNamed, descendantsOf, type Directive, inherited, scopesOf } from './nginx/directive.js';
import { isCatchAll, matcherOf, patternOf, refusalOf, route, scriptOf } from './nginx/router.js';
import { CHECK_ALIVE, ownPagesOf, STOCK_PAGE } from './pages.js';
import { KEEP_NGINX, type Plan } from './plan.js';
import { prefixesOf, type Server } from './servers.js';
import { handlerOf, hasModule, resizerOf, type Stores, urlsOf } from './stores.js';

const NOT_INHERITED = /^(?:try_files|limit_except|mp4|flv|.*_pass)$/;
/** Patterns that most configurations have, and that no id matches. */
const NEVER_AN_ID = [
  /^\/\\\.(?![*?{])(?:[^|()]|\([^()]*\))*$/, // Dot files, such as /\.ht or /\.(git|svn)/.
  /^\/?(?:\\\.well-known|favicon\\?\.ico|robots\\?\.txt|~)[/$]?$/,
  /^(?:\.\*)?-m\$$/, // Metadata, which fdfs-edge refuses too.
];

export class DirectiveReview {
  /**
   * `prefix` is nginx's `-p` directory. `carried` holds the `rewrite` directives that became settings, and `resizers`
   * holds the `image_filter` directives that did, with their locations.
   */
  constructor(
    private readonly stores: Stores,
    private readonly prefix: string,
    private readonly carried: ReadonlySet<Directive>,
    private readonly resizers: ReadonlySet<Directive>,
    private readonly plan: Plan,
  ) {}

  reviewFileServer(server: Server): void {
    const { block, locations, fileBlocks } = server;
    for (const fileBlock of fileBlocks) this.#reviewDirectives(directivesInForce(fileBlock));
    for (const scope of new Set([block, ...fileBlocks])) this.#reviewScript(scope, true);
    for (const location of locations) {
      const { kind, pattern } = matcherOf(location);
      if (kind === 'regex' && !pattern) {
        this.plan.listAccessRule(
          location,
          `migrate cannot tell which files this pattern takes; simplify it, or ${KEEP_NGINX}`,
        );
      }
      if (fileBlocks.includes(location)) continue;
      if (resizerOf(location)) this.#reviewThumbnailLocation(location, fileBlocks[0]!);
      if (!this.resizers.has(location)) this.#reviewOtherLocation(location, server);
    }
    if (!locations.some(isCatchAll) && !fileBlocks.includes(block)) this.#reviewPages(block);
  }

  reviewOtherServer({ block, locations, samples }: Server, fileServers: readonly Server[]): void {
    const ports = fileServers.flatMap((server) => listenersOf(server.block)).map(({ port }) => port);
    const sharesPort = listenersOf(block).some(({ port }) => port && ports.includes(port));
    const isStock = [block, ...locations].every(
      (scope) => scope.children.every(isHarmless) && !ownPagesOf(scope, this.stores, this.prefix),
    );
    const takingIds = samples.flatMap(urlsOf).map((url) => route(block, url).block);
    const guard = [block, ...takingIds, ...locations.filter(namesAGroup)].map(guardOf).find(Boolean);
    if (sharesPort && guard) {
      this.plan.listAccessRule(
        guard,
        `it turns away some host names or addresses on the files' port, and fdfs-edge serves all; ${KEEP_NGINX}`,
      );
    }
    if (isStock) {
      this.plan.passedOver.add("nginx's stock pages");
      if (sharesPort)
        this.plan.note(block, "fdfs-edge serves files under this server's names and addresses too");
    } else {
      const cause =
        locations.map(handlerOf).find(Boolean) ?? descendantsOf(block).find((each) => !isHarmless(each));
      const how = sharesPort ? `it shares the files' port, so ${KEEP_NGINX}` : 'keep nginx for it';
      this.plan.list(cause ?? block, `this is in a server that sends no stored files itself; ${how}`);
    }
  }

  /** Reviews directives that apply where files or thumbnails are sent. */
  #reviewDirectives(directives: readonly Directive[]): void {
    for (const directive of directives) {
      const { name } = directive;
      if (READ_ELSEWHERE.test(name) || this.resizers.has(directive)) continue;
      if (hasNoEffect(directive))
        this.plan.passedOver.add(name.replace(/^(gzip|proxy|ssl|\w+cgi)_.*/, '$1_*'));
      else if (ACCESS_RULE.test(name)) this.plan.listAccessRule(directive, adviceFor(name));
      else this.plan.list(directive, adviceFor(name));
    }
  }

  /** Reviews `if`, `set` and `return` in a block that sends stored files, or else only rewrites URLs to them. */
  #reviewScript(block: Directive, sendsFiles: boolean): void {
    for (const step of scriptOf(block)) {
      if (step.name === 'set' && /^\$(?:limit_rate|args)$/.test(step.args[0] ?? ''))
        this.plan.list(step, `fdfs-edge has no variables; ${KEEP_NGINX}`);
      // In a location that only rewrites, a `return` answers just the URLs that no rewrite matched.
      if (step.name === 'return' ? sendsFiles : this.#hidesFiles(step))
        this.plan.listAccessRule(step, `it answers for some stored files with something else; ${KEEP_NGINX}`);
      if (step.name !== 'if' || isHeadersForGet(step)) continue;
      if (sendsFiles && step === refererCheckOf(block)) continue;

      if (isForOtherMethods(step)) this.plan.passedOver.add('rules for methods other than GET');
      else if (isDownloadName(step)) this.plan.passedOver.add('download names (built in)');
      else if (canRefuse(step))
        this.plan.listAccessRule(step, `fdfs-edge has no conditions, and this one can refuse; ${KEEP_NGINX}`);
      else if (resizerOf(block) && !canDivert(step)) continue;
      else if (childrenNamed(step, 'rewrite').length > 0 && !isAboutMissingFile(step))
        this.plan.listAccessRule(step, `fdfs-edge has no conditions, and this one can divert; ${KEEP_NGINX}`);
      else this.plan.list(step, adviceFor('if'));
    }
  }

  /**
   * Whether a step sends something else in place of stored files. Sample URLs would miss a rule for one
   * directory or file.
   */
  #hidesFiles(step: Directive): boolean {
    if (this.carried.has(step) || !answersOtherwise(step)) return false;
    return hasModule(step.parent!) || [step, step.parent!].some(namesAGroup);
  }

  /** Lists the guards of a location that only makes thumbnails. `carryAccess` has seen to addresses and referers. */
  #reviewThumbnailLocation(location: Directive, fileBlock: Directive): void {
    for (const rule of directivesInForce(location))
      if (rule.name !== 'deny' && isAccessRule(rule)) this.plan.listAccessRule(rule, adviceFor(rule.name));

    for (const step of scriptOf(location)) {
      if (step === refererCheckOf(location)) continue;
      if (step.name !== 'return' && !canRefuse(step) && !canDivert(step)) continue;
      if (testsOneOf(step, resizerOf(location)!.args))
        this.plan.list(step, 'it limits the sizes; list them in edge.thumbnail.sizes');
      else
        this.plan.listAccessRule(step, `it can refuse a thumbnail, and fdfs-edge would not; ${KEEP_NGINX}`);
    }

    if (!this.resizers.has(location)) return;
    this.#reviewDirectives(directivesInForce(location).filter(({ parent }) => parent !== location));
    const textOf = ({ name, args }: Directive): string => [name, ...args].join(' ');
    const forFiles = directivesInForce(fileBlock).map(textOf);
    for (const header of childrenNamed(location, 'expires', 'add_header')) {
      if (!forFiles.includes(textOf(header)))
        this.plan.note(
          header,
          `thumbnails get the same headers as stored files, so this ${header.name} is left out`,
        );
    }
  }

  #reviewOtherLocation(location: Directive, server: Server): void {
    const rewrites = childrenNamed(location, 'rewrite');
    const leadsToFiles = rewrites.some((rewrite) => this.carried.has(rewrite));
    const refusal = refusalOf(location);
    const rules = accessRulesOf(location);
    if (leadsToFiles) {
      this.#reviewScript(location, false);
      for (const rule of rules) {
        // nginx has moved on to the next location before it checks access.
        if (/^(?:deny|auth_.*)$/.test(rule.name))
          this.plan.note(rule, 'nginx does not apply this to rewritten URLs');
        else this.plan.listAccessRule(rule, adviceFor(rule.name));
      }
    } else if (!isCatchAll(location)) {
      // Even an empty location hides the stored files that it matches. A regex location that does something else,
      // such as running PHP, is listed for what it does instead.
      const takesIds = this.#mayTakeIds(location, server);
      const isOwnService = matcherOf(location).kind === 'regex' && !location.children.every(isHarmless);
      const hides =
        takesIds && !isOwnService && !resizerOf(location) && !descendantsOf(location).some(hasModule);
      const diversion = scriptOf(location).find((step) => this.#hidesFiles(step));
      const guard = resizerOf(location) ? undefined : (guardOf(location) ?? diversion);
      const rule = guard ?? (hides ? location : undefined);
      if (rule && (takesIds || this.#mayTakeOtherUrls(location, server))) {
        this.plan.listAccessRule(
          rule,
          `it may keep some stored files from visitors, and fdfs-edge has one rule for all; ${KEEP_NGINX}`,
        );
      } else if (rule && this.stores.reachesOtherGroups && namesAGroup(location)) {
        this.plan.listAccessRule(
          rule,
          `it may guard another group's files, which fdfs-edge fetches for anyone; ${KEEP_NGINX}`,
        );
      }
    }
    if (refusal) return void this.plan.passedOver.add('refusals of other paths');

    const isAccountedFor = (child: Directive): boolean =>
      isHarmless(child) ||
      child.name === 'rewrite' ||
      (leadsToFiles && /^(?:if|set|break|allow|deny|auth_.*)$/.test(child.name));
    const cause =
      resizerOf(location) ?? handlerOf(location) ?? location.children.find((child) => !isAccountedFor(child));
    const [base] = childrenNamed(location, 'root', 'alias');
    const isCheckAlive =
      /^(?:return|stub_status)$/.test(cause?.name ?? '') && matcherOf(location).text === CHECK_ALIVE;
    if (isCheckAlive && rules[0])
      this.plan.note(rules[0], `this does not hold for fdfs-edge's own ${CHECK_ALIVE}`);
    if (isCheckAlive) this.plan.passedOver.add(`${CHECK_ALIVE} (built in)`);
    else if (cause) this.plan.list(cause, adviceFor(cause.name));
    else if (rewrites.length === 0 || base) this.#reviewPages(location);

    // Listing an `if` or an `autoindex` does not say that the location's own files are lost too.
    const sendsOwnFiles = base && !this.stores.hasDirectory(base.args[0] ?? '') && !handlerOf(location);
    if (cause && sendsOwnFiles && !isCheckAlive && !resizerOf(location)) this.#reviewPages(location);
  }

  /** Whether a location may match the URL of a stored file. Samples cannot rule that out, so any doubt gives true. */
  #mayTakeIds(location: Directive, server: Server): boolean {
    const { kind, text } = matcherOf(location);
    if (!mayOverlap(location, this.stores.prefixes)) return false;
    return server.samples.flatMap(urlsOf).some((url) => {
      const { block } =
        kind === 'regex'
          ? route(server.block, url, location)
          : route(server.block, kind === 'exact' ? text : text + url.slice(text.length));
      return scopesOf(block).includes(location);
    });
  }

  /** Whether a location may match a URL that reaches a stored file by a rewrite, `root`, `alias` or `image_filter`. */
  #mayTakeOtherUrls(location: Directive, { block, locations, staticUrls }: Server): boolean {
    const rewritten = descendantsOf(block)
      .filter((rewrite) => this.carried.has(rewrite))
      .flatMap((rewrite) => {
        const pattern = patternOf(rewrite)!;
        if (pattern.literalPrefixes && !pattern.ignoresCase) return pattern.literalPrefixes;
        return rewrite.parent === block ? [''] : prefixesOf(rewrite.parent!);
      });
    // Thumbnail URLs that start like ids are left to `#mayTakeIds`, which is more exact.
    const resized = locations
      .filter((each) => this.resizers.has(each) && !scopesOf(each).includes(location))
      .filter((each) => !mayOverlap(each, this.stores.prefixes))
      .flatMap(prefixesOf);
    return mayOverlap(location, [...rewritten, ...resized, ...staticUrls.map(({ prefix }) => prefix)]);
  }

  #reviewPages(block: Directive): void {
    const pages = ownPagesOf(block, this.stores, this.prefix);
    if (pages) this.plan.list(pages, adviceFor('root'));
    else if (block.name === 'location') this.plan.passedOver.add("nginx's stock pages");
  }
}

/** The directives that apply in a block, its own and those that it inherits. */
function directivesInForce(block: Directive): Directive[] {
  const names = new Set(scopesOf(block).flatMap(({ children }) => children.map(({ name }) => name)));
  return [...names]
    .flatMap((name) => inherited(block, name))
    .filter(({ name, parent }) => parent === block || !NOT_INHERITED.test(name));
}

/** Whether a location could take a path that starts with one of the prefixes. Letter case is ignored. */
function mayOverlap(location: Directive, prefixes: readonly string[]): boolean {
  const { kind, text } = matcherOf(location);
  if (kind === 'named' || (kind === 'regex' && NEVER_AN_ID.some((known) => known.test(text)))) return false;
  const lower = (texts: readonly string[]): string[] => texts.map((each) => each.toLowerCase());
  return lower(prefixesOf(location)).some((own) =>
    lower(prefixes).some((other) => own.startsWith(other) || (kind !== 'exact' && other.startsWith(own))),
  );
}

/** Whether a location or a rewrite seems to be about ids. This is a guess, since a group may have any name. */
function namesAGroup({ name, args }: Directive): boolean {
  const pattern = name === 'rewrite' ? args[0] : name === 'location' ? args.at(-1) : undefined;
  return /group|\/M[\dA-F]{2}/.test(pattern ?? '');
}

function hasNoEffect(directive: Directive): boolean {
  const { name, args, file, parent } = directive;
  if (args[0] === 'off' || NO_EFFECT.test(name)) return true;
  if (name === 'autoindex') return hasModule(parent!);
  if (/^(?:try_files \$uri|error_page 404 =) ?@\S+$/.test(`${name} ${args.join(' ')}`)) {
    // This tries the disk and then the module, as fdfs-edge does anyway.
    const server = scopesOf(parent!).find((scope) => scope.name === 'server');
    return Boolean(
      server?.children.some((location) => location.args[0] === args.at(-1) && hasModule(location)),
    );
  }
  if (name === 'types') return path.basename(file) === 'mime.types';
  if (name === 'limit_except') return exemptsGet(directive);
  if (name === 'try_files') return /^\$uri(?: \$uri\/)? =404$/.test(args.join(' '));
  return name === 'error_page' && /^(?:\d+ )+\/(?:40[4x]|50x)\.html$/.test(args.join(' '));
}

/** Whether a directive needs no decision in a block that only serves static pages. */
function isHarmless(directive: Directive): boolean {
  const { name, parent } = directive;
  if (name === 'internal') return STOCK_PAGE.test(matcherOf(parent!).text);
  if (name === 'return') return directive.args[0] === '204' && matcherOf(parent!).text === '/favicon.ico';
  return hasNoEffect(directive) || (READ_ELSEWHERE.test(name) && name !== 'rewrite' && name !== 'if');
}
