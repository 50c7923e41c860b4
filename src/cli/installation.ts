import { existsSync, readFileSync } from 'node:fs'
import { join, resolve } from 'node:path'

/** The checkout, or the installed package. */
export const PACKAGE_FOLDER: string = resolve(import.meta.dirname, '../..')

export function installedVersion(): string {
  return JSON.parse(readFileSync(join(PACKAGE_FOLDER, 'package.json'), 'utf8')).version
}

function quote(word: string): string {
  if (/^[\w@%+=:,./-]+$/.test(word)) return word
  return process.platform === 'win32' ? `"${word}"` : `'${word.replaceAll("'", "'\\''")}'`
}

function launcher(): string[] {
  // Anywhere else, npx would ask the registry for a package of that name.
  if (process.cwd() === PACKAGE_FOLDER || existsSync('node_modules/.bin/fieldgate'))
    return ['npx', 'fieldgate']
  return [process.execPath, ...process.argv.slice(1, 2)]
}

/** What to type in this folder to run `fieldgate ...args`. */
export function commandLine(args: string[]): string {
  return [...launcher(), ...args].map(quote).join(' ')
}
