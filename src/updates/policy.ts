import { UPDATE_LEVELS, type UpdateLevel, type UpdateSettings } from '../config/schema/updates.js';
import type { Reference } from '../registry/reference.js';
import { versionOf } from './versions.js';

const DATABASE = new RegExp(
  '(^|[-_/])(postgres(ql)?|postgis|pgvector|pgvecto-rs|vchord-postgres|timescaledb|pgautoupgrade|mysql|mariadb|percona|' +
    'mongo(db)?|redis|valkey|keydb|influxdb|couchdb|cassandra|clickhouse|cockroach|elasticsearch|opensearch|' +
    'meilisearch|neo4j|mssql)([-_/](server|community-server|stack|ha))?$',
);
const DATABASE_SERVICE = /(^|[-_])(db|database)$/;
/** These change their files' format with the second number, as from 10.6 to 10.11. */
const SECOND_NUMBER_IS_MAJOR = /(^|[-_/])(mysql|mariadb|percona|mongo(db)?|meilisearch)([-_/](community-)?server)?$/;

export interface Policy {
  allows(level: UpdateLevel): boolean;
  /** How many of a tag's numbers make up its major version. */
  majorParts: number;
}

/** Which steps one service may take. */
export function policyFor(service: string, { path, tag }: Reference, { allow, services }: UpdateSettings): Policy {
  const own = Object.hasOwn(services, service) ? services[service] : undefined;
  const isGuarded = (DATABASE.test(path) || DATABASE_SERVICE.test(service)) && own !== 'major';
  const majorParts = SECOND_NUMBER_IS_MAJOR.test(path) ? 2 : 1;
  // Under a tag such as latest, a new digest can be any new version.
  const fixesMajor = (versionOf(tag)?.number.split('.').length ?? 0) >= majorParts;
  const allows = (level: UpdateLevel): boolean =>
    UPDATE_LEVELS.indexOf(level) <= UPDATE_LEVELS.indexOf(own ?? allow) &&
    !(isGuarded && (level === 'major' || !fixesMajor));
  return { allows, majorParts };
}
