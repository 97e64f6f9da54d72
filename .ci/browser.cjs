// The half of .ci/browser that serves a built site on localhost and drives Chromium through it.
// Arguments: the site's folder, then the script's own.

const fs = require("node:fs");
const http = require("node:http");
const path = require("node:path");

const [site, command, ...words] = process.argv.slice(2);
/** How long one scene or test may take. A tab that hangs never answers. */
const PATIENCE_MS = 300_000;
const TYPES = { ".html": "text/html", ".js": "text/javascript", ".wasm": "application/wasm" };
const FLAGS = [
  // Both APIs on SwiftShader, so that no GPU is needed.
  "--enable-unsafe-webgpu",
  "--use-webgpu-adapter=swiftshader",
  "--enable-unsafe-swiftshader",
  "--use-angle=swiftshader",
  "--use-vulkan=swiftshader",
  "--enable-features=Vulkan",
  // Nothing but our own pages.
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-quic",
  "--disable-sync",
  "--no-first-run",
];

/** Serves the site, and an empty page at /blank. Gives the address. */
function serve(port) {
  const server = http.createServer((request, response) => {
    const name = path.basename(request.url.split("?")[0]) || "index.html";
    const send = (type, body) => response.writeHead(200, { "Content-Type": type }).end(body);
    if (name === "blank") return send("text/html", '<!doctype html><link rel="icon" href="data:,">');
    const type = TYPES[path.extname(name)];
    if (!type || !fs.readdirSync(site).includes(name)) return response.writeHead(404).end();
    send(type, fs.readFileSync(path.join(site, name)));
  });
  return new Promise((resolve, reject) => {
    server.on("error", reject);
    server.listen(port, "127.0.0.1", () => resolve(`http://localhost:${server.address().port}/`));
  });
}

/** Runs `work` on a new tab. It fails on a panic, a crash, a hang, or a complaint in the console. */
async function inTab(browser, work) {
  const page = await browser.newPage({ viewport: { width: 760, height: 760 } });
  page.setDefaultTimeout(PATIENCE_MS);
  let timer;
  const failure = new Promise((_, reject) => {
    timer = setTimeout(() => reject(new Error(`no end after ${PATIENCE_MS} ms`)), PATIENCE_MS);
    page.on("pageerror", reject);
    page.on("crash", () => reject(new Error("the tab crashed")));
    // Chromium logs the errors of WebGPU and WebGL as warnings.
    page.on("console", message => {
      const isAdvice = message.text().startsWith("performance warning:");
      const isFault = message.type() === "error" || (message.type() === "warning" && !isAdvice);
      if (isFault) reject(new Error(`console: ${message.text()}`));
    });
  });
  try {
    return await Promise.race([work(page), failure]);
  } finally {
    clearTimeout(timer);
    await page.close();
  }
}

/** On a busy machine, Chromium now and then aborts a new tab's first navigation. */
function visit(page, address) {
  const again = error => (error.message.includes("ERR_ABORTED") ? page.goto(address) : Promise.reject(error));
  return page.goto(address).catch(again);
}

/** Calls a function that tests/browser/mod.rs exports, in a tab of its own. */
function call(browser, address, name, argument) {
  return inTab(browser, async page => {
    await visit(page, `${address}blank`);
    const run = async ([name, argument]) => {
      const program = await import("./wgpu_query_web.js");
      await program.default();
      return program[name](argument);
    };
    return page.evaluate(run, [name, argument]);
  });
}

const describe = error => error.message.replace(/^page\.evaluate: (Error: )?/, "").replace(/\n\s+at .*/g, "");

async function replay(browser, address) {
  let [right, wrong, unplayable] = [0, 0, 0];
  for (const file of words) {
    try {
      const score = await call(browser, address, "replay", new Uint8Array(fs.readFileSync(file)));
      const [rightHere, mistakes, fault] = score;
      mistakes.forEach(mistake => console.log(`${file}:${mistake}`));
      right += rightHere;
      wrong += mistakes.length;
      if (fault) throw new Error(fault);
    } catch (error) {
      console.error(`error: ${file}:${describe(error).replace(/^(?!\d+:)/, " ")}`);
      unplayable += 1;
    }
  }
  if (unplayable === 0 || right + wrong > 0) console.log(`${right} right, ${wrong} wrong`);
  if (unplayable > 0) console.error(`error: ${unplayable} of ${words.length} scripts could not be played`);
  return wrong + unplayable === 0;
}

async function showsCounts(page, address) {
  await visit(page, address);
  // In the open, behind the tower, and behind the fence, which hides every other pixel.
  for (const [x, shown] of [[24, 416], [134, 0], [68, 208]]) {
    await page.fill("#sun", `${x}`);
    await page.getByText(new RegExp(`^${shown} of 416 samples`)).waitFor();
  }
  const picture = path.join(path.dirname(site), "page.png");
  await page.screenshot({ path: picture });
  return `saved ${picture}`;
}

async function saysThatWebGpuIsMissing(page, address) {
  await page.addInitScript(() => delete Navigator.prototype.gpu);
  await visit(page, address);
  await page.getByText("This browser has no WebGPU").waitFor();
}

async function test(browser, address) {
  const names = await call(browser, address, "test_names");
  const tests = [
    ...names.map(name => [name, () => call(browser, address, "run_test", name)]),
    ["page::shows_counts", () => inTab(browser, page => showsCounts(page, address))],
    ["page::says_that_webgpu_is_missing", () => inTab(browser, page => saysThatWebGpuIsMissing(page, address))],
  ].filter(([name]) => name.includes(words[0] ?? ""));
  let failed = 0;
  for (const [name, run] of tests) {
    try {
      const note = await run();
      console.log(`test ${name} ... ok${note ? `, ${note}` : ""}`);
    } catch (error) {
      console.log(`test ${name} ... FAILED\n${describe(error)}`);
      failed += 1;
    }
  }
  console.log(`${tests.length - failed} passed, ${failed} failed`);
  return tests.length > 0 && failed === 0;
}

async function main() {
  if (command === "serve") return console.log(`Open ${await serve(Number(words[0]))}. Ctrl-C stops the server.`);
  const address = await serve(0);
  const { chromium } = require("playwright-core");
  const browser = await chromium.launch({ executablePath: process.env.CHROMIUM, args: FLAGS });
  const passed = await { replay, test }[command](browser, address).finally(() => browser.close());
  process.exit(passed ? 0 : 1);
}

main().catch(error => {
  console.error(`error: ${describe(error)}`);
  process.exit(1);
});
