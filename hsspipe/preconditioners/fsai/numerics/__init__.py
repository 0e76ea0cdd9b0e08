"""The factorized sparse approximate inverse, with or without landmarks.

``design`` chooses the ``sizes``, and a build then has these stages. Without landmarks it ends after the third.

1. ``pattern.build_pattern``: the elimination order and the groups. For many points, ``subdomains`` divides that work.
   ``landmark_set.choose_landmarks``: the landmarks.
2. ``conditioning.find_conditioning``: the set S that each group is conditioned on.
3. ``rows.build_rows``: each group's rows of [H G], from the Cholesky factor of A_SS.
4. ``landmarks.invert_landmarks`` and ``landmarks.landmark_gram``: K⁻¹ = R Rᵀ, and Hᵀ H.
5. ``landmarks.build_dense``: C = K⁻¹ + Hᵀ H = L Lᵀ.

Then M⁻¹ = Gᵀ (I − H C⁻¹ Hᵀ) G. ``blocks`` multiplies by G and H, and ``landmarks.DenseFactor.solve`` by C⁻¹.

Where the domain outgrows one dense factor, two other stages replace the last two.

4. ``links.link_rows``: the groups that each region sees.
5. ``regions.build_regions``: two small dense factors for each region.
"""
