import { hash } from 'node:crypto'
import { readdirSync, readFileSync } from 'node:fs'
import { extname } from 'node:path'
import type { FastifyInstance } from 'fastify'
import { textColorOn } from '../config/branding-settings.ts'
import type { Config } from '../config/schema.ts'
import type { Site } from '../config/site.ts'
import type { Branding } from './branding.ts'

interface Parts {
  config: Config
  site: Site
  files: Branding['files']
}

const FOLDER = new URL('./assets/', import.meta.url)

const TYPES: Record<string, string> = {
  '.css': 'text/css; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.svg': 'image/svg+xml',
  '.ico': 'image/x-icon',
  '.png': 'image/png',
  '.jpg': 'image/jpeg',
  '.jpeg': 'image/jpeg',
  '.webp': 'image/webp',
}

function defaultLogo(color: string): string {
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 32 32"><rect width="32" height="32" rx="8" fill="${color}"/>
<path d="M9 8v16M23 8v16M9 11.5h14M9 20.5h14M9 20.5l14-9" stroke="${textColorOn(color)}" stroke-width="2.2" stroke-linecap="round"/></svg>`
}

/** Stylesheets, scripts and the files of `branding`, served from memory so that pages load nothing from another host. */
export class Assets {
  readonly #site: Site
  readonly #files: Map<string, { type: string; body: Buffer | string; version: string }> = new Map()

  constructor({ config: { branding }, site, files }: Parts) {
    this.#site = site
    for (const name of readdirSync(FOLDER)) this.#add(name, name, readFileSync(new URL(name, FOLDER)))
    this.#add(
      'brand.css',
      'brand.css',
      `:root{--brand:${branding.color};--on-brand:${textColorOn(branding.color)}}`,
    )
    this.#add('logo', 'logo.svg', defaultLogo(branding.color))
    for (const { setting, path, body } of files) this.#add(setting, path, body)
  }

  url(name: string): string {
    return this.#site.path(`/assets/${name}?v=${this.#files.get(name)?.version}`)
  }

  serve(app: FastifyInstance): void {
    for (const [name, { type, body }] of this.#files) {
      app.get(`/assets/${name}`, (_request, reply) => {
        // The policy keeps a script inside an SVG logo from running when it is opened directly.
        reply.header('content-security-policy', "default-src 'none'; style-src 'unsafe-inline'")
        return reply
          .type(type)
          .header('cache-control', 'public, max-age=86400')
          .header('x-content-type-options', 'nosniff')
          .send(body)
      })
    }
  }

  #add(name: string, fileName: string, body: Buffer | string): void {
    const type = TYPES[extname(fileName).toLowerCase()] ?? 'application/octet-stream'
    this.#files.set(name, { type, body, version: hash('sha256', body, 'base64url').slice(0, 10) })
  }
}
