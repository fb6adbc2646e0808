// Runs migrate, in this process, on an nginx.conf that is written for the purpose.
import { migrate } from '../../dist/migrate/migrate.js';
import { readNginxConfig } from '../../dist/migrate/nginx/read.js';
import { formatFile, formatReport } from '../../dist/migrate/output.js';

export const MODULE = 'location ~/group[0-9]/ { ngx_fastdfs_module; }';

export const inModule = (directives) => `location /group1/ { ${directives} ngx_fastdfs_module; }`;

export const nginxConf = (server, http = '') =>
  `events {} http { ${http}\nserver { listen 8888;\n${server} } }`;

/** `listed` has the name of each directive that was not carried over, with `!` after an access rule. */
export function migrated(site, text, { settings, behindNginx = false, name = 'conf/nginx.conf' } = {}) {
  const siteFile = site.configure({ url_have_group_name: true, ...settings });
  const nginxFile = site.write(name, text);
  const migration = migrate(readNginxConfig(nginxFile), siteFile);
  const options = { nginxFile, siteFile, behindNginx };
  const { lines, findings } = migration.plan;
  return {
    lines: lines.map(({ key, value }) => `${key} = ${value}`),
    listed: findings.map(({ directive, isAccessRule }) => directive.name + (isAccessRule ? '!' : '')),
    file: formatFile(migration, options),
    report: formatReport(migration, options),
  };
}
