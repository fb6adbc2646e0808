// What is done with each directive, by its name. A directive that is not named here is listed.
import { KEEP_NGINX } from './plan.js';

/** In a name, `*` stands for any text. */
function names(list: string): RegExp {
  return new RegExp(`^(?:${list.trim().split(/\s+/).join('|').replaceAll('*', '.*')})$`);
}

/** Directives that another part of migrate handles. */
export const READ_ELSEWHERE = names(`
  http server location ngx_fastdfs_module rewrite return break if set
  listen server_name ssl ssl_certificate ssl_certificate_key ssl_protocols
  user worker_processes client_header_timeout keepalive_timeout send_timeout large_client_header_buffers
  access_log error_log log_format
  expires add_header add_header_inherit charset source_charset limit_rate limit_rate_after default_type
  allow deny set_real_ip_from real_ip_header real_ip_recursive valid_referers
`);

/**
 * nginx's own tuning, and definitions or options that only act through another directive. That other directive
 * is listed.
 */
export const NO_EFFECT = names(`
  events pid daemon master_process env load_module lock_file pcre_jit thread_pool timer_resolution worker_*
  working_directory debug_points
  root alias index sendfile sendfile_max_chunk send_lowat tcp_* aio aio_write directio* output_buffers postpone_output
  read_ahead open_file_cache* open_log_file_cache *_hash_max_size *_hash_bucket_size *_pool_size
  client_body_* client_max_body_size client_header_buffer_size keepalive_* lingering_* reset_timedout_connection
  server_tokens server_name_in_redirect port_in_redirect absolute_redirect msie_* log_not_found log_subrequest
  rewrite_log uninitialized_variable_warn recursive_error_pages underscores_in_headers ignore_invalid_headers
  merge_slashes chunked_transfer_encoding etag if_modified_since max_ranges resolver* charset_types charset_map
  override_charset satisfy autoindex_* gzip gzip_* gunzip* brotli* zstd*
  ssl_ciphers ssl_prefer_server_ciphers ssl_session_* ssl_dhparam ssl_ecdh_curve ssl_stapling* ssl_buffer_size
  ssl_trusted_certificate ssl_client_certificate ssl_verify_depth ssl_crl ssl_early_data http2_* http3_* quic_*
  upstream map geo split_clients limit_req_* limit_conn_* auth_basic_user_file auth_request_set auth_delay
  image_filter_* image_(?!filter)* mp4_* lua_* (?:proxy|fastcgi|uwsgi|scgi|grpc|memcached)_(?!pass$)*
`);

/** Directives that can refuse a visitor. */
export const ACCESS_RULE = names(`
  auth_* secure_link* internal limit_except ssl_verify_client ssl_reject_handshake accesskey* modsecurity*
  access_by_lua* *rewrite_by_lua* js_access eval
`);

const THUMBNAILS = `fdfs-edge has thumbnails of its own; see docs/thumbnails.md, or ${KEEP_NGINX}`;

const ADVICE: readonly [RegExp, string][] = [
  [names('image_filter image'), THUMBNAILS],
  [names('secure_link*'), `move to signed links (docs/links.md), or ${KEEP_NGINX}`],
  [ACCESS_RULE, `fdfs-edge has no such check; ${KEEP_NGINX}`],
  [names('*_pass'), `fdfs-edge passes no requests to other programs; ${KEEP_NGINX}`],
  [names('*_by_lua* js_* perl*'), `fdfs-edge runs no scripts; ${KEEP_NGINX}`],
  [names('mp4'), `players can seek by Range, but ?start= needs nginx; ${KEEP_NGINX}`],
  [names('flv'), 'set flv_support = true'],
  [names('http2 http3'), `fdfs-edge speaks HTTP/1.1, which browsers fall back to; ${KEEP_NGINX}`],
  [names('limit_req limit_conn'), `fdfs-edge limits only the speed of each download; ${KEEP_NGINX}`],
  [names('stub_status'), 'edge.admin_listen serves metrics and a status page instead'],
  [names('if'), `fdfs-edge has no conditions; ${KEEP_NGINX}`],
  [names('types'), 'put these types in the file that http.mime_types_filename names'],
  [names('error_page'), `fdfs-edge sends its own errors; ${KEEP_NGINX}`],
  [names('root alias'), `fdfs-edge serves only stored files, and these are others; ${KEEP_NGINX}`],
  [names('stream mail rtmp'), 'it has nothing to do with FastDFS; keep nginx for it'],
];

export function adviceFor(name: string): string {
  return (
    ADVICE.find(([pattern]) => pattern.test(name))?.[1] ?? `fdfs-edge has nothing like it; ${KEEP_NGINX}`
  );
}
