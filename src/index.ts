export { signLink, verifyLink, type SignOptions, type VerifyOptions } from './access/links.js';
export type { TokenVerdict } from './access/verdict.js';
export { parseFileId, type FileId, type FileIdOptions } from './fastdfs/file-id.js';
export { startServer } from './server/start-server.js';
export type { Server, ServerOptions } from './server/server.js';
