import { isRecord } from '../shapes.ts'

export interface PluginOptions {
  /** Refuse a whole operation, before anything runs, if it selects a denied field. */
  rejectOperation?: boolean
  /** Leave out of introspection and of "did you mean" what the caller can never read. */
  hideDenied?: boolean
}

/** @internal */
export const pluginOptionNames: readonly string[] = ['rejectOperation', 'hideDenied']

export function checkPluginOptions(options: PluginOptions, plugin: string): void {
  if (!isRecord(options)) throw new TypeError(`${plugin}: the options must be an object.`)
  for (const [name, value] of Object.entries(options)) {
    if (!pluginOptionNames.includes(name)) throw new TypeError(`${plugin}: there is no option "${name}".`)
    if (value !== undefined && typeof value !== 'boolean')
      throw new TypeError(`${plugin}: "${name}" must be true or false.`)
  }
}
