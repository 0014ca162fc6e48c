/** The kernel's names, which the engine reports, in the words of images. */
const ARCHITECTURES: Record<string, string> = {
  x86_64: 'amd64',
  aarch64: 'arm64',
  armv8l: 'arm/v8',
  armv7l: 'arm/v7',
  armv6l: 'arm/v6',
  i686: '386',
  i386: '386',
};

export function platformOf(info: { OSType?: string; Architecture?: string }): string {
  const { OSType = 'linux', Architecture = '' } = info;
  return `${OSType}/${ARCHITECTURES[Architecture] ?? Architecture}`;
}

/** Whether a server can run an image that was built for `offered`. An ARM processor runs what its elders do. */
export function runsOn(offered: string, server: string): boolean {
  const [os, architecture, variant = ''] = offered.split('/');
  const [ownOs, ownArchitecture, ownVariant] = server.split('/');
  return os === ownOs && architecture === ownArchitecture && (!ownVariant || variant <= ownVariant);
}
