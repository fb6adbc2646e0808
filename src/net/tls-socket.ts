import { constants } from 'node:crypto';
import type net from 'node:net';
import tls from 'node:tls';
import type { TlsIdentity } from '../config/config.js';
import { NodeSocket } from './node-socket.js';

/** A client whose ALPN list has none of these is refused. `curl --http1.0` offers only the second. */
const ALPN_PROTOCOLS = ['http/1.1', 'http/1.0'];

export function createTlsContext(identity: TlsIdentity): tls.SecureContext {
  return tls.createSecureContext({
    ...identity,
    honorCipherOrder: true,
    // Otherwise one connection could demand any number of handshakes.
    secureOptions: constants.SSL_OP_NO_RENEGOTIATION,
  });
}

/**
 * TLS over one of Node's sockets. It counts as a connection from the accept on, and
 * its handshake is part of the wait for the first request. So the head timeout, the
 * descriptor limit and a drain cover handshakes, unlike with `tls.Server`.
 */
export class TlsSocket extends NodeSocket {
  override readonly isSecure = true;

  constructor(
    tcp: net.Socket,
    secureContext: tls.SecureContext,
    onFailure: (reason: string, address: string | undefined) => void,
  ) {
    super(tcp, new tls.TLSSocket(tcp, { isServer: true, secureContext, ALPNProtocols: ALPN_PROTOCOLS }));
    // With no `tls.Server` around it, this is the only event for a bad record after the handshake.
    this.stream.on('_tlsError', ({ reason }: { reason?: string }) => {
      // OpenSSL's errors have a reason. The rest are clients that left.
      if (reason && !this.isClosed) onFailure(reason, this.address);
      this.close();
    });
  }

  /**
   * Sends `close_notify` first, if there is room for it, since clients take a close without it for a truncated reply.
   */
  protected override destroy(): void {
    if (this.accepted.destroyed) return;
    this.stream.end();
    setImmediate(() => this.stream.destroy());
  }
}
