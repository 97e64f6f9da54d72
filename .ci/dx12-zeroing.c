/* A d3d12.dll that passes everything on to Wine's, and zeroes new committed buffers.
   Direct3D 12 promises that, and wgpu clears memory by copying from such a buffer. */

#define COBJMACROS
#include <d3d12.h>

static __typeof__(((ID3D12DeviceVtbl *)0)->CreateCommittedResource) create_unzeroed;

static FARPROC from_wine(const char *function) {
    return GetProcAddress(LoadLibraryA("C:\\windows\\system32\\d3d12.dll"), function);
}

static HRESULT create_zeroed(ID3D12Device *device, const D3D12_HEAP_PROPERTIES *heap,
                             D3D12_HEAP_FLAGS flags, const D3D12_RESOURCE_DESC *description,
                             D3D12_RESOURCE_STATES state, const D3D12_CLEAR_VALUE *clear,
                             REFIID interface_id, void **created) {
    if (description->Dimension != D3D12_RESOURCE_DIMENSION_BUFFER || heap->Type != D3D12_HEAP_TYPE_CUSTOM)
        return create_unzeroed(device, heap, flags, description, state, clear, interface_id, created);

    D3D12_HEAP_PROPERTIES writable = *heap;
    writable.CPUPageProperty = D3D12_CPU_PAGE_PROPERTY_WRITE_BACK;
    HRESULT result = create_unzeroed(device, &writable, flags, description, state, clear, interface_id, created);
    if (result != S_OK) return result;

    ID3D12Resource *buffer = *created;
    void *memory;
    if (SUCCEEDED(ID3D12Resource_Map(buffer, 0, NULL, &memory))) {
        ZeroMemory(memory, description->Width);
        ID3D12Resource_Unmap(buffer, 0, NULL);
    }
    return S_OK;
}

/* All devices share one table of methods, so it is changed once. */
static BOOL CALLBACK hook(INIT_ONCE *once, void *device, void **unused) {
    /* The table points into this library from now on, so it must stay loaded. */
    HMODULE self;
    GetModuleHandleExA(GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | GET_MODULE_HANDLE_EX_FLAG_PIN, (char *)hook, &self);

    ID3D12DeviceVtbl *methods = (ID3D12DeviceVtbl *)((ID3D12Device *)device)->lpVtbl;
    DWORD protection;
    VirtualProtect(methods, sizeof *methods, PAGE_EXECUTE_READWRITE, &protection);
    create_unzeroed = methods->CreateCommittedResource;
    methods->CreateCommittedResource = create_zeroed;
    return TRUE;
}

__declspec(dllexport) HRESULT D3D12CreateDevice(IUnknown *adapter, D3D_FEATURE_LEVEL level,
                                                REFIID interface_id, void **device) {
    static INIT_ONCE once = INIT_ONCE_STATIC_INIT;
    HRESULT result = ((PFN_D3D12_CREATE_DEVICE)from_wine(__func__))(adapter, level, interface_id, device);
    if (result == S_OK) InitOnceExecuteOnce(&once, hook, *device, NULL);
    return result;
}

__declspec(dllexport) HRESULT D3D12SerializeRootSignature(const D3D12_ROOT_SIGNATURE_DESC *description,
                                                          D3D_ROOT_SIGNATURE_VERSION version,
                                                          ID3DBlob **signature, ID3DBlob **error) {
    return from_wine(__func__)(description, version, signature, error);
}
