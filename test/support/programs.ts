import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'

export function findProgram(...names) {
  const folders = [...process.env.PATH.split(delimiter), '/usr/sbin']
  return names
    .flatMap((name) => (name.startsWith('/') ? name : folders.map((folder) => join(folder, name))))
    .find(existsSync)
}

/** Options for `t.test`: skipped with a reason where `found` is falsy, and a failure under CI. */
export function needs(what, found = findProgram(what)) {
  if (found) return {}
  if (process.env.CI === 'true') throw new Error(`${what} is not installed, and CI must not skip its tests`)
  return { skip: `${what} is not installed` }
}
