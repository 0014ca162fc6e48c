import { listIn } from '../label.js';
import { isOn, refuseOthers, type Section, setting } from './section.js';

const TEXT_HEADERS = {
  customframeoptionsvalue: 'X-Frame-Options',
  custombrowserxssvalue: 'X-XSS-Protection',
  contentsecuritypolicy: 'Content-Security-Policy',
  contentsecuritypolicyreportonly: 'Content-Security-Policy-Report-Only',
  referrerpolicy: 'Referrer-Policy',
  permissionspolicy: 'Permissions-Policy',
  featurepolicy: 'Feature-Policy',
};
const FLAG_HEADERS = {
  framedeny: ['X-Frame-Options', 'DENY'],
  contenttypenosniff: ['X-Content-Type-Options', 'nosniff'],
  browserxssfilter: ['X-XSS-Protection', '1; mode=block'],
};
const OPTIONS = [
  ...Object.keys({ ...TEXT_HEADERS, ...FLAG_HEADERS }),
  'custom(request|response)headers\\.[^.]+',
  'sts(seconds|includesubdomains|preload)',
  'accesscontrol(allow(originlist|methods|headers|credentials)|maxage)',
];
const READ = new RegExp(`^headers\\.(${OPTIONS.join('|')})$`);
/** These serve the redirect to HTTPS, or ask for what a site does anyway. */
const HARMLESS =
  /^headers\.(ssl(redirect|temporaryredirect|host|forcehost|proxyheaders\..+)|forcestsheader|addvaryheader|hostsproxyheaders)$/;

/** An empty value removes the header. */
function custom({ settings }: Section, side: 'request' | 'response'): [string, string | null][] {
  return settings
    .filter(({ option }) => option.startsWith(`headers.custom${side}headers.`))
    .map(({ key, value }) => [key.split('.').at(-1) ?? '', value || null]);
}

/** The site options for a `headers` middleware. */
export function headerOptions(section: Section): object {
  refuseOthers(section, READ, HARMLESS);
  const text = (option: string): string | undefined => setting(section, `headers.${option}`)?.value || undefined;
  const flag = (option: string): true | undefined => isOn(setting(section, `headers.${option}`)) || undefined;
  const list = (option: string): string[] | undefined => {
    const found = setting(section, `headers.${option}`);
    return found && listIn(found);
  };
  const response = [
    ...Object.entries(FLAG_HEADERS).flatMap(([option, header]) => (flag(option) ? [header] : [])),
    ...Object.entries(TEXT_HEADERS).flatMap(([option, name]) => (text(option) ? [[name, text(option)]] : [])),
    ...custom(section, 'response'),
  ];
  const request = custom(section, 'request');
  const [seconds = '0', origins] = [text('stsseconds'), list('accesscontrolalloworiginlist')];
  return {
    ...(response.length > 0 && { headers: Object.fromEntries(response) }),
    ...(request.length > 0 && { request_headers: Object.fromEntries(request) }),
    ...(seconds !== '0' && {
      hsts: { max_age: `${seconds}s`, include_subdomains: flag('stsincludesubdomains'), preload: flag('stspreload') },
    }),
    ...(origins && {
      cors: {
        origins,
        // Where Traefik names none, browsers allow these methods and no more headers.
        methods: list('accesscontrolallowmethods') ?? ['GET', 'HEAD', 'POST'],
        headers: list('accesscontrolallowheaders') ?? [],
        credentials: flag('accesscontrolallowcredentials'),
        max_age: `${text('accesscontrolmaxage') ?? 5}s`,
      },
    }),
  };
}
