/** A tracker or storage daemon. FastDFS lets one server have two addresses, which are tried in order. */
export interface Endpoint {
  /** Addresses or host names. IPv6 addresses have no brackets. */
  readonly hosts: readonly string[];
  readonly port: number;
}
