import { mkdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { chromium } from 'playwright-core'
import { findProgram, needs } from './programs.ts'

// The headless shell is the same engine without the browser's own windows, which cost seconds each.
const executablePath =
  process.env.CHROMIUM ??
  findProgram('chromium-headless-shell', 'chromium', 'chromium-browser', 'google-chrome')
const AXE = readFileSync(new URL(import.meta.resolve('axe-core/axe.min.js')), 'utf8')

/** Options for a `t.test` that launches Chromium. */
export const needsChromium = needs('chromium', executablePath ?? false)

export async function launchChromium(t, args = []) {
  const browser = await chromium.launch({
    executablePath,
    args: ['--disable-gpu', '--disable-quic', ...args],
  })
  t.teardown(() => browser.close())
  return browser
}

/**
 * Asserts that the page has no axe-core violation and no sideways scrolling, as a light desktop and a dark phone.
 * With SCREENSHOTS set to a folder, it also takes a dark desktop and a light phone, and saves a picture of each.
 */
export async function inspectPage(t, page, name) {
  await page.waitForLoadState()
  await page.evaluate(AXE)
  const views = [
    ['phone', 375, 720, 'light'],
    ['desktop', 1280, 800, 'dark'],
    ['phone', 375, 720, 'dark'],
    ['desktop', 1280, 800, 'light'],
  ]
  for (const [device, width, height, colorScheme] of views.slice(process.env.SCREENSHOTS ? 0 : 2)) {
    await page.setViewportSize({ width, height })
    await page.emulateMedia({ colorScheme })
    const { violations } = await page.evaluate('axe.run({ preload: false })')
    const found = violations.map(({ id, nodes }) => `${id}: ${nodes.map((node) => node.html).join(' ')}`)
    if (await page.evaluate('document.documentElement.scrollWidth > innerWidth'))
      found.push('it scrolls sideways')
    t.same(found, [], `${name} is accessible on a ${colorScheme} ${device}`)
    if (process.env.SCREENSHOTS) {
      mkdirSync(process.env.SCREENSHOTS, { recursive: true })
      await page.screenshot({
        path: join(process.env.SCREENSHOTS, `${name}-${device}-${colorScheme}.png`),
        fullPage: true,
      })
    }
  }
}
