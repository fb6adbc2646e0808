import { ExplainedRefusal } from '../../http/refusal.js';
import { parameter } from '../../http/target.js';
import { jsonReply } from '../http/json.js';
import type { Route } from '../route.js';
import type { Services } from '../services.js';
import { isOwnerName } from '../tokens.js';
import { parseFolder } from './names.js';

const DEFAULT_PAGE = 100;
const MAX_PAGE = 1000;

export function folderRoute({ catalogue, files }: Services): Route {
  return {
    method: 'GET',
    path: '/api/folders',
    scope: 'read',
    async handle(call, caller) {
      const given = (name: string): string | undefined => parameter(call.query, name) || undefined;
      const folder = parseFolder(given('path') ?? '');
      const limit = Number(given('limit') ?? DEFAULT_PAGE);
      if (!Number.isInteger(limit) || limit < 1 || limit > MAX_PAGE)
        throw new ExplainedRefusal('bad_query', `limit must be a whole number from 1 to ${MAX_PAGE}`);
      const delimiter = given('delimiter');
      if (delimiter !== undefined && delimiter !== '/')
        throw new ExplainedRefusal('bad_query', 'delimiter can only be /');
      const owner = given('owner') ?? caller.owner;
      if (owner !== caller.owner && !caller.scopes.has('admin'))
        throw new ExplainedRefusal('not_owner', "listing another owner's folders needs the scope admin");
      if (!isOwnerName(owner)) throw new ExplainedRefusal('bad_query', 'no token can have that owner');

      const page = await catalogue.list(owner, folder, {
        after: given('after'),
        limit,
        isOneLevel: delimiter === '/',
      });
      return jsonReply(200, { ...page, files: page.files.map((file) => files.present(file, call)) });
    },
  };
}
