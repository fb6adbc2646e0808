import type { FileRequest } from '../../access/file-request.js';
import type { WantedBytes } from '../../cluster/fetch/route.js';
import type { ResponseRules } from '../../config/config.js';
import { PRECONDITION_HEADERS } from '../../http/preconditions.js';
import { validatorsFromId } from '../../store/validators.js';
import { select } from '../selection.js';

const SELECTING_HEADERS = [...PRECONDITION_HEADERS, 'range'];

/** The first bytes that the reply will need, so that one request to a peer can both find the file and fetch them. */
export function wantedBy(asked: FileRequest, rules: ResponseRules): WantedBytes {
  const { id, request, query } = asked;
  if (request.method === 'HEAD') return 'none';
  const isSeek = id.extension === rules.flvExtension && query !== '';
  if (!isSeek && SELECTING_HEADERS.every((name) => request.headers[name] === undefined)) return 'whole';
  // Nothing can be worked out before the size and validators are known.
  if (id.size === undefined) return 'none';
  try {
    const selection = select(asked, { size: id.size, ...validatorsFromId(id) }, rules);
    if (selection.kind === 'slices') return selection.slices[0];
    if (selection.kind === 'flv') return selection.slice.length > 0 ? selection.slice : 'none';
    return selection.kind === 'whole' ? 'whole' : 'none';
  } catch {
    return 'none'; // It will be refused, but only if the file exists.
  }
}
