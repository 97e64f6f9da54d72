#version 450
// Keeps one pixel of every KEEP_EVERY.

layout(location = 0) out vec4 color;

void main() {
    if ((int(gl_FragCoord.x) + int(gl_FragCoord.y)) % KEEP_EVERY != 0) {
        discard;
    }
    color = vec4(1.0);
}
