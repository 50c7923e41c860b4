import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'

export const ROOT = join(import.meta.dirname, '../..')

const markdownIn = (folder) =>
  readdirSync(join(ROOT, folder))
    .filter((name) => name.endsWith('.md'))
    .map((name) => join(folder, name))

export const pages = ['.', 'docs/guides', 'docs/reference', 'docs/internals', 'keys', 'src/guard']
  .flatMap(markdownIn)
  .map((path) => ({ path, text: readFileSync(join(ROOT, path), 'utf8') }))

export const withoutCode = (text) => text.replace(/^```[\s\S]*?^```$/gm, '')

/** Each fenced block, with the line `above` it. */
export const blocks = pages.flatMap(({ path, text }) =>
  [...text.matchAll(/^```(\w+)\n([\s\S]*?)^```$/gm)].map(({ 1: language, 2: code, index }) => ({
    path,
    above: text.slice(0, index).trimEnd().split('\n').at(-1),
    language,
    code,
  })),
)

/** Whether the line above a block links to the file that the block shows. */
export const isRecipe = (above) => /^\[examples\/(servers|recipes)\//.test(above)

/** The one block of a page that holds `marker`. */
export function blockWith(path, marker) {
  const found = blocks.filter((block) => block.path === path && block.code.includes(marker))
  if (found.length !== 1) throw new Error(`${found.length} blocks of ${path} hold "${marker}"`)
  return found[0]
}

/** Runs an example with the variables in `scope`, and gives the value of `result` at its end. */
export async function runExample(code, scope = {}, result = '') {
  const imports = (code.match(/^import .*$/gm) ?? []).join('\n')
  const module = `${imports.replace(/'(.+)'/g, (_all, name) => `'${import.meta.resolve(name)}'`)}
    export default async ({ ${Object.keys(scope)} }) => { ${code.replace(/^import .*$/gm, '')}\nreturn ${result} }`
  return (await import(`data:text/javascript,${encodeURIComponent(module)}`)).default(scope)
}
