/** A fault in what the operator set up. The command prints the message and exits with status 2. */
export class ConfigError extends Error {
  override readonly name: string = 'ConfigError'
}
