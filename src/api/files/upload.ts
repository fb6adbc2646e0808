// The routes that take a file's bytes in one request.
import { ExplainedRefusal } from '../../http/refusal.js';
import type { Reply } from '../../http/reply.js';
import { parameter } from '../../http/target.js';
import { jsonReply } from '../http/json.js';
import type { Call, Caller, Route } from '../route.js';
import type { Services } from '../services.js';
import type { DeclaredFile, StoredFile } from '../stored-file.js';
import type { FileService } from './files.js';
import { OWNER_KEY } from './metadata.js';
import { checkSlaveSuffix, extensionOf } from './names.js';
import { createReceiver, type ReceiveOptions } from './receive.js';
import { VerifiedContent } from './verified-content.js';

export async function uploadRoutes(
  { config, rules, backend, uploads }: Services,
  files: FileService,
): Promise<Route[]> {
  const receive = await createReceiver(rules);
  const optionsFor = (owner: string): ReceiveOptions => ({
    owner,
    s3: config.s3,
    check: (declared) => files.check(declared),
    checkSize: (size) => files.checkSize(size),
  });
  const unlistedOptionsFor = (owner: string): ReceiveOptions => ({
    ...optionsFor(owner),
    check(declared) {
      if (declared.path !== undefined)
        throw new ExplainedRefusal('unsupported', 'an appender or a slave cannot have a path');
      files.check(declared);
    },
  });
  const created = (call: Call, stored: readonly StoredFile[]): Reply =>
    jsonReply(201, { files: stored.map((file) => files.present(file, call)) });

  function upload(call: Call, { owner }: Caller): Promise<Reply> {
    const options = { ...optionsFor(owner), takesMany: true, takesRelativePath: true };
    return receive(call, options, async (received) => created(call, await files.storeAll(received)));
  }

  function createAppender(call: Call, { owner }: Caller): Promise<Reply> {
    return receive(call, { ...unlistedOptionsFor(owner), takesChunks: true }, async ([file]) =>
      created(call, [await files.storeUnlisted(file!, backend.putAppender.bind(backend))]),
    );
  }

  async function uploadSlave(call: Call, caller: Caller): Promise<Reply> {
    const [masterId, suffix] = [call.params.id!, parameter(call.query, 'suffix') ?? ''];
    checkSlaveSuffix(suffix);
    const owner = (await files.authorise(caller, masterId)).get(OWNER_KEY) ?? caller.owner;
    return receive(call, unlistedOptionsFor(owner), async ([file]) => {
      const { declared, content } = file!;
      const name = declared.name || `${suffix}.${extensionOf(masterId)}`.replace(/\.$/, '');
      const put = backend.putSlave.bind(backend, masterId, suffix);
      return created(call, [await files.storeUnlisted({ declared: { ...declared, name }, content }, put)]);
    });
  }

  async function append(call: Call, caller: Caller): Promise<Reply> {
    const id = call.params.id!;
    await files.authorise(caller, id);
    // Without the lock, two appends could each pass the size check, and together exceed the limit.
    const lock = await uploads.lock(uploads.keyOf('', 'append', id), call.request.client.gone);
    try {
      const { size } = await backend.info(id);
      const offset = parameter(call.query, 'offset');
      if (offset !== undefined && offset !== String(size))
        throw new ExplainedRefusal('conflict', `the file has ${size} bytes, which is not the offset given`);
      const options = {
        owner: caller.owner,
        takesChunks: true,
        check: ({ owner, md5, sha256 }: DeclaredFile) => files.check({ owner, name: '', md5, sha256 }),
        checkSize: (added: number) => files.checkSize(size + added),
      };
      return await receive(call, options, async ([file]) => {
        await backend.append(id, new VerifiedContent(file!.content, file!.declared));
        return jsonReply(200, { id, size: size + file!.content.size });
      });
    } finally {
      await lock.release();
    }
  }

  return [
    { method: 'POST', path: '/api/files', scope: 'upload', handle: upload },
    { method: 'POST', path: '/api/slaves/{id}', scope: 'upload', handle: uploadSlave },
    { method: 'POST', path: '/api/appenders', scope: 'upload', handle: createAppender },
    { method: 'POST', path: '/api/appenders/{id}', scope: 'upload', handle: append },
  ];
}
