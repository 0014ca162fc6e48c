import { MASK, mask } from '../../errors/mask.js';
import { mapStrings } from '../../formats/data.js';
import type { Section } from '../site.js';

const PASSWORD_HASH = /^\$2[aby]\$\d\d\$/;

/** Masks before rendering, since quoting can change how a secret is spelt. */
export function masked(section: Section, hasUnknownSecrets = false): Section {
  return mapStrings(section, (text, path) => {
    const couldBeSecret = /^(request_headers|vars)$/.test(String(path.at(-2)));
    const isCredential = /auth|cookie|key|pass|secret|token/i.test(String(path.at(-1)));
    return PASSWORD_HASH.test(text) || (couldBeSecret && (isCredential || hasUnknownSecrets)) ? MASK : mask(text);
  });
}
