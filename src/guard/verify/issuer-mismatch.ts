export function describeIssuerMismatch(found: unknown, expected: string): string {
  const shown = JSON.stringify(String(typeof found === 'string' ? found : null).slice(0, 200))
  const hint =
    found === `${expected}/` || `${shown.slice(1, -1)}/` === expected
      ? ': they differ only by the final slash'
      : ''
  return `the issuer ${shown}, but this API expects "${expected}"${hint}`
}
