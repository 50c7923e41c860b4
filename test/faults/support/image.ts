import { cpSync, mkdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { scratchFolder, spawnProgram } from '../../support/process.ts'

const CHECKOUT = fileURLToPath(new URL('../../../', import.meta.url))

const linesOf = (file) =>
  readFileSync(join(CHECKOUT, file), 'utf8')
    .split('\n')
    .filter((line) => line && !line.startsWith('#'))

/** It understands a .dockerignore that begins with `*` and then names whole paths. */
function copyContext(to) {
  for (const line of linesOf('.dockerignore').slice(1)) {
    if (line.startsWith('!'))
      cpSync(join(CHECKOUT, line.slice(1)), join(to, line.slice(1)), { recursive: true })
    else rmSync(join(to, line), { recursive: true, force: true })
  }
}

/**
 * Follows the Dockerfile with a folder for each stage, as the current user. Unless `install` is set, the
 * checkout's node_modules stands in for `npm ci`, which needs the registry.
 */
export async function buildImage(t, { install }) {
  const stages = []
  for (const line of linesOf('Dockerfile')) {
    const [, instruction, rest] = /^(\w+) (.*)$/.exec(line)
    if (instruction === 'FROM') {
      stages.push({ root: scratchFolder(t), ENV: {} })
      mkdirSync(join(stages.at(-1).root, 'usr/local/bin'), { recursive: true })
    }
    const stage = stages.at(-1)
    const words = rest.split(' ')
    if (instruction === 'WORKDIR') {
      stage.cwd = join(stage.root, rest)
      mkdirSync(stage.cwd, { recursive: true })
    } else if (line === 'COPY . .') copyContext(stage.cwd)
    else if (instruction === 'COPY')
      cpSync(join(stages[0].root, words[1]), join(stage.root, words[2]), {
        recursive: true,
        verbatimSymlinks: true,
      })
    else if (instruction === 'RUN') await run(stage, rest, install)
    else if (instruction === 'ENV')
      Object.assign(stage.ENV, Object.fromEntries(words.map((pair) => pair.split('='))))
    else stage[instruction] = rest.endsWith(']') ? JSON.parse(rest.slice(rest.indexOf('['))) : rest
  }
  const image = stages.at(-1)
  const PATH = `${image.root}/usr/local/bin:${dirname(process.execPath)}:/usr/bin:/bin`
  const spawn = ([program, ...args], env, input = '') =>
    spawnProgram(program, args, { cwd: image.cwd, env: { PATH, ...image.ENV, ...env }, input })
  return { ...image, spawn }
}

async function run({ root, cwd = root }, command, install) {
  if (command.startsWith('npm ci') && !install) {
    rmSync(join(cwd, 'node_modules'), { force: true })
    return symlinkSync(join(CHECKOUT, 'node_modules'), join(cwd, 'node_modules'))
  }
  const confined = command.replaceAll(' /', ` ${root}/`).replace(/ -o \d+ -g \d+/, '')
  const { status, stdout, stderr } = await spawnProgram('sh', ['-c', confined], { cwd, env: process.env })
    .ended
  if (status !== 0) throw new Error(`${command} failed: ${stdout}${stderr}`)
}
