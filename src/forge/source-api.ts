import type { Source } from '../config/load.js';
import { DavitError } from '../errors/failure.js';
import { ForgeApi } from './api.js';
import { locateOnForge } from './place.js';

/** The API of a repo's forge, for a `setting` that cannot do without. `rights` follows "Check that the token". */
export function requireForgeApi(
  source: Source,
  repo: string,
  { setting, rights, signal }: { setting: string; rights: string; signal?: AbortSignal },
): ForgeApi {
  const place = locateOnForge(repo, source);
  if (place && source.token) return new ForgeApi(place, source.token, signal, rights);
  const lacking = [!source.token && 'a token', !place && 'forge and api_url'].filter(Boolean).join(', ');
  throw new DavitError(`${setting} needs the API of the forge of ${repo}. Give the source ${lacking}.`);
}
