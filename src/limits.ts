const KIB = 1024;
const MIB = 1024 * KIB;

/** Each of these is listed in docs/limits.md. */
export const limits = {
  textFileBytes: MIB,
  sopsFileBytes: 64 * MIB,
  sopsYamlBytes: 8 * MIB,
  yamlDepth: 64,
  yamlTokens: 100_000,
  yamlAliases: 2000,
  yamlNodes: 100_000,
  yamlCharacters: 4 * MIB,
  problems: 200,
  composeFiles: 200,
  webhookBytes: 25 * MIB,
  webhookMemoryBytes: 64 * KIB,
  webhookSpoolBytes: 500 * MIB,
  badSignaturesPerMinute: 60,
  connections: 512,
  headersMs: 10_000,
  requestMs: 30_000,
  deployLogBytes: 2 * MIB,
  choreOutputLines: 200,
  commandOutputBytes: 64 * MIB,
  deliveries: 500,
};
